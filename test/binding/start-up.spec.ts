import 'reflect-metadata';
import * as graphql from '@nestjs/graphql';
import * as swagger from '@nestjs/swagger';
import { Test } from '@nestjs/testing';
import { Type } from 'class-transformer';
import { Allow, IsInt, IsString, ValidateNested } from 'class-validator';
import { buildMessage, Mediator, MediatorModule, MessageName } from 'nestjs-mediator';
import { FileField } from 'nestjs-mediator/actions';
import { z } from 'zod';
import { echoHandler } from '../actions/http-app.js';

async function start(messages, options = {}) {
  const warnings = [];
  const app = await Test.createTestingModule({
    imports: [MediatorModule.forRoot(options)],
    providers: [echoHandler(messages)],
  })
    .setLogger({ log() {}, error() {}, warn: (text) => warnings.push(text) })
    .compile();
  await app.init();
  return { warnings, mediator: app.get(Mediator) };
}

describe.each([
  ['@nestjs/swagger', swagger],
  ['@nestjs/graphql', graphql],
])('a mapped type from %s', (_, { PartialType, PickType, OmitType, IntersectionType }: any) => {
  @graphql.InputType()
  class Create {
    static schema = z.object({ email: z.email(), name: z.string() });
    @graphql.Field(() => String) email: string;
    @graphql.Field(() => String) name: string;
  }
  @graphql.InputType()
  class Ruled {
    @graphql.Field(() => Number) @IsInt() age: number;
  }
  @graphql.InputType()
  class Child extends Create {}

  it.each([
    ['PartialType', () => PartialType(Create)],
    ['PickType', () => PickType(Create, ['email'])],
    ['OmitType', () => OmitType(Create, ['name'])],
    ['IntersectionType', () => IntersectionType(Ruled, Create)],
    ['one of another', () => PartialType(OmitType(Create, ['name']))],
    ['one of a subclass', () => PartialType(Child)],
  ])('stops start-up where %s drops a schema', async (_, map) => {
    class Update extends map() {}
    const cause = /Update extends a mapped type of (Create|Child)\..*static schema = /;
    const { getOwnPropertyNames } = Object;
    await expect(start([Update])).rejects.toThrow(cause);
    expect(() => buildMessage(Update, { email: 5, isAdmin: true })).toThrow(cause);
    expect(Object.getOwnPropertyNames).toBe(getOwnPropertyNames);
  });

  it('stops start-up where it is nested, or its origin cannot be built', async () => {
    class Part extends PartialType(Create) {}
    class Whole {
      @ValidateNested() @Type(() => Part) parts: Part[];
    }
    await expect(start([Whole])).rejects.toThrow('Part extends a mapped type of Create');

    @graphql.InputType()
    class Reads extends Create {
      constructor(input) {
        super();
        this.email = input.email;
      }
    }
    class Update extends PartialType(Reads) {}
    await expect(start([Update])).rejects.toThrow('gave it no rules');

    @graphql.InputType()
    class Both {
      static schema = z.object({ email: z.email() });
      @graphql.Field(() => String) @IsString() email: string;
      constructor(input) {
        this.email = input.email;
      }
    }
    class Patch extends PartialType(Both) {}
    await expect(start([Patch])).rejects.toThrow('Patch extends a mapped type of Both');
    class Joined extends IntersectionType(Ruled, Both) {}
    await expect(start([Joined])).rejects.toThrow('Joined extends a mapped type of Both');
  });

  it('stops start-up where it turns a file field into one that data can set', async () => {
    @graphql.InputType()
    class Upload {
      @graphql.Field(() => Number) @IsInt() age: number;
      @graphql.Field(() => String) @Allow() @FileField() logo: unknown;
    }
    class Update extends PartialType(Upload) {}
    await expect(start([Update])).rejects.toThrow('Declare logo in Update again');
    class Again extends PartialType(Upload) {
      @FileField({ optional: true }) logo: unknown;
    }
    class Without extends OmitType(Upload, ['logo']) {}
    expect((await start([Again, Without])).warnings).toEqual([]);
  });

  it('works over class-validator rules, and with a schema of its own', async () => {
    @MessageName('ruled')
    class UpdateRuled extends PartialType(Ruled) {}
    @MessageName('own')
    class UpdateOwn extends PartialType(Create) {
      static schema = Create.schema.partial();
    }
    const { mediator, warnings } = await start([UpdateRuled, UpdateOwn]);
    expect([await mediator.sendToChannel('ruled', {}), warnings]).toEqual([{}, []]);
    await expect(mediator.sendToChannel('ruled', { age: 'a' })).rejects.toThrow('age');
    await expect(mediator.sendToChannel('own', { email: 5 })).rejects.toThrow('email');
  });
});

it('names each default that a constructor keeps out of reach', async () => {
  const LIMIT = 20;
  class Checks {
    limit = LIMIT;
    page = 1;
    slug: string;
    constructor(readonly name: string) {
      this.slug = name.toLowerCase();
    }
  }
  class Derives {
    label = `${this.name}!`;
    constructor(readonly name: string) {}
  }
  class Stores {
    limit = LIMIT;
    constructor(readonly name: string) {}
  }
  const { warnings } = await start([Checks, Derives, Stores]);
  expect(warnings.map((text) => text.split(' has no default')[0])).toEqual([
    'Checks.limit',
    'Derives.label',
  ]);
  expect({ ...buildMessage(Checks, {}) }).toStrictEqual({ page: 1 });
  expect({ ...buildMessage(Derives, {}) }).toStrictEqual({});
  expect({ ...buildMessage(Stores, {}) }).toStrictEqual({ limit: 20 });
});

it('warns of a class that the parser cannot read', async () => {
  class Odd {
    constructor(readonly id: string) {}
    // acorn takes this slash for a division.
    async *[Symbol.asyncIterator]() {
      yield /a/;
    }
  }
  expect((await start([Odd])).warnings).toEqual([expect.stringContaining('The code of Odd')]);
});

it('takes NUL when the app allows it', async () => {
  @MessageName('notes.add')
  class AddNote {
    @IsString() text: string;
  }
  const { mediator } = await start([AddNote], { validation: { allowNul: true } });
  expect(await mediator.sendToChannel('notes.add', { text: 'a\0' })).toEqual({ text: 'a\0' });
});

describe('a schema that would never run', () => {
  class Bare {
    static schema = { name: z.string() };
  }
  class NotStatic {
    schema = z.object({ name: z.string() });
  }
  class Foreign {
    static schema = { parse() {} };
  }
  class Outer {
    @ValidateNested() @Type(() => Foreign) inner: Foreign;
  }

  it.each([
    [Bare, 'Bare.schema is a plain object of schemas'],
    [NotStatic, 'NotStatic.schema is not static'],
    [Outer, 'Foreign.schema is not a Standard Schema'],
  ])('stops start-up on %p', async (type, problem) => {
    await expect(start([type])).rejects.toThrow(problem);
    await start([type], { validation: { optIn: true } });
  });

  it('is warned of where it may be meant for something else', async () => {
    class Method {
      static schema = () => z.object({});
    }
    class Circular {
      static schema = undefined;
    }
    class Checked {
      static schema = z.object({});
    }
    class Unchecked extends Checked {
      static schema = undefined;
    }
    class Migrate {
      static schema = 'public';
      schema = 'public';
    }
    expect((await start([Method, Circular, Checked, Unchecked, Migrate])).warnings).toEqual([
      expect.stringContaining('Method.schema is a function'),
      expect.stringContaining('Circular.schema is undefined'),
    ]);
  });
});
