import 'reflect-metadata';
import { Injectable } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { Type } from 'class-transformer';
import * as rules from 'class-validator';
import fc from 'fast-check';
import * as v from 'valibot';
import { z } from 'zod';
import {
  CommandHandler,
  Mediator,
  MediatorModule,
  Notification,
  SkipValidation,
  validateMessage,
  ValidationFailedError,
} from '../index.js';
import { passesQuickly } from './quick-check.js';

const { IsInt, IsString, MinLength, ValidateNested } = rules;
const make = (type, fields) => Object.assign(new type(), fields);

async function mediatorFor(messages, options = {}, providers = []) {
  @CommandHandler(messages)
  class Echo {
    handle(message) {
      return message;
    }
  }
  const module = await Test.createTestingModule({
    imports: [MediatorModule.forRoot(options)],
    providers: [Echo, ...providers],
  }).compile();
  return (await module.init()).get(Mediator);
}

class Rename {
  @IsString() @MinLength(2) name: string;
}

describe('dispatch', () => {
  class WithZod {
    static schema = z.object({ name: z.string().min(2) });
  }
  class WithValibot {
    static schema = v.object({ name: v.pipe(v.string(), v.minLength(2)) });
  }
  class Inherited extends Rename {}

  it.each([Rename, Inherited, WithZod, WithValibot])('checks %p', async (type) => {
    const mediator = await mediatorFor([type]);
    const [good, bad] = [make(type, { name: 'ok' }), make(type, { name: 'x' })];
    expect(await mediator.send(good)).toBe(good);
    const error = await mediator.send(bad).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(ValidationFailedError);
    expect([error.getStatus(), Object.keys(error.errors)]).toEqual([400, ['name']]);
    expect(await validateMessage(bad)).toEqual(error.issues);
    expect(await validateMessage(good)).toEqual([]);
    expect(await mediator.send(bad, { validate: false })).toBe(bad);
  });

  it('adds no step for a message with no rules, or with @SkipValidation', async () => {
    class Ping {}
    @SkipValidation()
    class Skipped extends Rename {}
    class ByHandler extends Rename {}
    @CommandHandler(ByHandler)
    @SkipValidation()
    class Lenient {
      handle() {
        return 'ran';
      }
    }
    const mediator = await mediatorFor([Ping, Skipped, Rename], {}, [Lenient]);
    expect(await mediator.send(new Skipped())).toBeInstanceOf(Skipped);
    expect(await mediator.send(new ByHandler())).toBe('ran');
    const { handlers } = await mediator.describe();
    expect(handlers.filter(({ pipelines }) => pipelines.length > 0)).toHaveLength(1);
  });

  it('checks an event before its subscriber', async () => {
    @Notification(Rename)
    class Listener {
      handle() {}
    }
    const mediator = await mediatorFor([Inherited], {}, [Listener]);
    await expect(mediator.publish(new Rename())).rejects.toThrow(ValidationFailedError);
    expect((await mediator.publish(make(Rename, { name: 'ok' }))).size).toBe(1);
  });

  it('still checks a message that an outer pipeline has spread', async () => {
    @Injectable()
    class Spread {
      handle(message, next) {
        return next({ ...message });
      }
    }
    const mediator = await mediatorFor([Rename], { pipelines: { global: [Spread] } });
    await expect(mediator.send(new Rename())).rejects.toThrow(ValidationFailedError);
    expect(await mediator.send(make(Rename, { name: 'ok' }))).toBeInstanceOf(Rename);
  });

  it("gives the handler a schema's output, and leaves the caller's message alone", async () => {
    class Money {
      cents = 1;
    }
    class Pay {
      static schema = z.strictObject({
        name: z.string().trim(),
        limit: z.int().default(20),
        price: z.object({ cents: z.int() }),
      });
      source = 'code';
    }
    const sent = make(Pay, { name: ' a ', price: new Money() });
    const got = await (await mediatorFor([Pay])).send(sent);
    expect(got).toEqual({ name: 'a', limit: 20, price: { cents: 1 }, source: 'code' });
    expect([got.constructor, got.price.constructor, sent.name]).toEqual([Pay, Money, ' a ']);
  });

  it('awaits asynchronous rules, and runs a custom one once', async () => {
    let calls = 0;
    const validate = async (name) => (calls++, name !== 'taken');
    class Register {
      @rules.ValidateBy({ name: 'isFree', validator: { validate, defaultMessage: () => 'in use' } })
      name: string;
      static schema = z.object({ name: z.string().refine(async (name) => name !== 'taken', 'no') });
    }
    const mediator = await mediatorFor([Register], { validation: { status: 422 } });
    await expect(mediator.send(make(Register, { name: 'taken' }))).rejects.toMatchObject({
      status: 422,
      errors: { name: ['in use', 'name: no'] },
    });
    expect(calls).toBe(1);
    expect(await mediator.send(make(Register, { name: 'free' }))).toEqual({ name: 'free' });
  });

  it('stops start-up for a schema that would be ignored, and for bad options', async () => {
    class Old {
      static schema = { parse() {} };
    }
    await expect(
      mediatorFor([Old], { validation: { status: 500, maxArrayLength: 0, whitelist: true } }),
    ).rejects.toThrow(/Old.schema is not a Standard[^]*status is 500[^]*is 0[^]*whitelist/);
  });
});

describe('nested data', () => {
  it('is checked when it is an object literal', async () => {
    class Order {
      @ValidateNested() @Type(() => Rename) lines: Rename[];
    }
    const order = make(Order, { lines: [{ name: 'ok' }, { name: 'x' }] });
    expect(await validateMessage(order)).toEqual([
      {
        path: 'lines.1.name',
        message: 'lines.1.name must be longer than or equal to 2 characters',
      },
    ]);
    expect(order.lines[0].constructor).toBe(Object);
  });

  it('is never waved through because its class is unknown', async () => {
    class Order {
      @ValidateNested() lines: Rename[];
    }
    expect(await validateMessage(make(Order, { lines: [make(Rename, { name: 'ok' })] }))).toEqual(
      [],
    );
    await expect(validateMessage(make(Order, { lines: [{}] }))).rejects.toMatchObject({
      code: 'UNKNOWN_NESTED_TYPE',
    });
  });
});

it('passes quickly exactly what class-validator passes', () => {
  const catalogue = [
    (options) => IsString(options),
    (options) => IsInt(options),
    (options) => rules.IsNumber({}, options),
    (options) => rules.IsBoolean(options),
    (options) => rules.IsDefined(options),
    (options) => rules.IsNotEmpty(options),
    (options) => rules.IsIn([1, 'a'], options),
    (options) => rules.Min(1, options),
    (options) => rules.Length(1, 2, options),
    (options) => rules.Matches(/^a/, options),
    (options) => rules.IsEmail({}, options),
    (options) => rules.ArrayMaxSize(1, options),
    (options) => rules.IsOptional(options),
    (options) => rules.ValidateIf((_, value) => value !== 0, options),
    (options) => rules.Allow(options),
  ];
  const scalar = fc.constantFrom(undefined, null, 0, 1, 1.5, '', 'a', 'abc', 'a@b.example', true);
  const ruleList = fc.array(fc.constantFrom(...catalogue), { maxLength: 2 });
  const outcomes = new Set();
  fc.assert(
    fc.property(ruleList, ruleList, fc.boolean(), scalar, (inherited, own, each, item) => {
      class Parent {}
      class Child extends Parent {}
      for (const rule of inherited) rule({ each })(Parent.prototype, 'field');
      for (const rule of own) rule({ each })(Child.prototype, 'field');
      const message = make(Child, { field: each ? [item] : item });
      const passes = rules.validateSync(message, { forbidUnknownValues: false }).length === 0;
      outcomes.add(passes);
      expect(passesQuickly(message)).toBe(passes);
    }),
    { seed: 20260301, numRuns: 500 },
  );
  expect(outcomes.size).toBe(2);
});
