import { BadRequestException, Catch, Injectable, Module } from '@nestjs/common';
import { APP_FILTER, ModulesContainer, NestFactory } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import { IsInt, IsOptional, IsString } from 'class-validator';
import {
  CommandHandler,
  inspectMediator,
  Mediator,
  MediatorContext,
  MediatorModule,
  MessageName,
  StreamQuery,
  Validated,
  validateMessage,
  ValidationFailedError,
} from 'nestjs-mediator';
import { ActionsModule, Endpoint, Middleware } from 'nestjs-mediator/actions';
import { fromHeader, TenancyModule } from 'nestjs-mediator/tenancy';
import { MediatorFake } from 'nestjs-mediator/testing';
import { echoHandler, moduleOf, serve } from '../actions/http-app.js';
import { problemsOf, start } from './app.js';

class Rename {
  @IsString() name!: string;
  @IsInt() size!: number;
}
const rename = (fields: object) => Object.assign(new Rename(), fields);

@MessageName('resize')
class Resize {
  @IsInt() size!: number;
}
class ResizeAction extends Endpoint('PATCH', 'size', Resize) {}

const servers = [];
afterEach(() => Promise.all(servers.splice(0).map((app) => app.close())));
async function served(metadata) {
  const server = await serve('express', metadata);
  servers.push(server.app);
  return server;
}
const withValidation = (validation, ...messages) =>
  start({ options: { validation }, providers: [echoHandler([Rename, ...messages])] });

describe("class-validator's options", () => {
  it('can let a partial command through, and still check what it has', async () => {
    const validation = { classValidator: { skipMissingProperties: true } };
    const { mediator } = await withValidation(validation);
    expect(await mediator.send(rename({ size: 1 }))).toEqual({ size: 1 });
    await expect(mediator.send(rename({ size: 'x' }))).rejects.toThrow('size must be an integer');
    expect(await validateMessage(rename({}), validation)).toEqual([]);
  });

  it('can refuse what the default would let through', async () => {
    class Draft {
      @IsOptional({ groups: ['draft'] }) @IsString({ groups: ['final'] }) title?: string;
    }
    const grouped = await withValidation({ classValidator: { groups: ['final'] } }, Draft);
    await expect(grouped.mediator.send(new Draft())).rejects.toThrow('title must be a string');
    const { mediator } = await withValidation({
      classValidator: { whitelist: true, forbidNonWhitelisted: true },
    });
    await expect(mediator.send(rename({ name: 'a', size: 1, extra: 1 }))).rejects.toThrow(
      'extra should not exist',
    );
  });

  it('are checked at start-up', async () => {
    const validation: any = {
      exceptionFactory: 'x',
      optIn: 'no',
      classValidator: { whitelist: true, transform: true },
    };
    expect((await problemsOf({ options: { validation } })).join()).toMatch(
      /exceptionFactory is 'x'.*optIn is 'no'.*whitelist would delete.*no option validation.classValidator.transform/,
    );
  });
});

it("throws the app's own exception, for broken rules and for data that does not fit", async () => {
  @Catch(BadRequestException)
  class OwnFilter {
    catch(error, host) {
      host.switchToHttp().getResponse().status(400).json({ own: error.getResponse().message });
    }
  }
  const exceptionFactory = ({ issues }) => new BadRequestException(issues.map(({ path }) => path));
  const { call } = await served({
    imports: [MediatorModule.forRoot({ validation: { exceptionFactory } })],
    controllers: [ResizeAction],
    providers: [echoHandler(Resize), { provide: APP_FILTER, useClass: OwnFilter }],
  });
  expect((await call('PATCH', '/size', { size: 1.5 })).body).toEqual({ own: ['size'] });
  expect((await call('PATCH', '/size', { size: 1, other: 1 })).body).toEqual({ own: ['other'] });
});

it('validates, under optIn, only what is marked or bound from a request', async () => {
  @Validated()
  class Marked extends Rename {}
  class Handled extends Rename {}
  @CommandHandler(Handled)
  @Validated()
  class MarkedHandler {
    handle() {}
  }
  const { app, call } = await served({
    imports: [MediatorModule.forRoot({ validation: { optIn: true } })],
    controllers: [ResizeAction],
    providers: [echoHandler([Rename, Marked, Resize]), MarkedHandler],
  });
  const mediator = app.get(Mediator);
  expect(await mediator.send(rename({ size: 'x' }))).toEqual({ size: 'x' });
  await expect(mediator.send(new Marked())).rejects.toThrow(ValidationFailedError);
  await expect(mediator.send(new Handled())).rejects.toThrow(ValidationFailedError);
  expect((await call('PATCH', '/size', { size: 1.5 })).status).toBe(400);
});

describe('a fake that validates', () => {
  it('answers an invalid request with a 400, and records only the valid one', async () => {
    const fake = new MediatorFake({ validate: true });
    const module = await Test.createTestingModule({
      imports: [MediatorModule],
      controllers: [ResizeAction],
      providers: [echoHandler(Resize)],
    })
      .overrideProvider(Mediator)
      .useValue(fake)
      .compile();
    const app = module.createNestApplication({ logger: false });
    servers.push(app);
    await app.listen(0, '127.0.0.1');
    const patch = async (size) => {
      const headers = { 'content-type': 'application/json' };
      const body = JSON.stringify({ size });
      return (await fetch(`${await app.getUrl()}/size`, { method: 'PATCH', headers, body })).status;
    };
    expect([await patch(1.5), await patch(1)]).toEqual([400, 200]);
    fake.assertSentTimes(Resize, 1);
  });

  it("checks jobs, events and streams too, under the app's options", async () => {
    class Tail extends StreamQuery<number> {
      @IsInt() from!: number;
    }
    const fake = new MediatorFake({ validate: { status: 422 } });
    const refused = { status: 422 };
    await expect(fake.enqueue(new Resize())).rejects.toMatchObject(refused);
    await expect(fake.publish(new Resize())).rejects.toMatchObject(refused);
    await expect(fake.stream(new Tail())[Symbol.asyncIterator]().next()).rejects.toMatchObject(
      refused,
    );
    await expect(fake.send(new Resize(), { validate: false })).resolves.toBeUndefined();
  });
});

describe('forRootAsync', () => {
  class Where {}
  @CommandHandler(Where)
  class WhereHandler {
    constructor(private readonly context: MediatorContext) {}
    handle = () => this.context.tenant;
  }
  @Middleware('stamped')
  class WhereAction extends Endpoint('GET', 'where', Where) {}

  const stamp = (_request, response, next) => {
    response.setHeader('x-stamp', 'yes');
    next();
  };
  @Injectable()
  class Settings {
    readonly header = 'x-tenant';
    createActionsOptions = async () => ({ groups: { stamped: [stamp] } });
  }
  @Module({ providers: [Settings], exports: [Settings] })
  class SettingsModule {}
  @Injectable()
  class Access {
    constructor(private readonly settings: Settings) {}
    resolve = ({ requestedId }) => ({ tenant: { id: requestedId, by: this.settings.header } });
  }
  const imports = [SettingsModule];
  const metadata = {
    imports: [
      ActionsModule.forRootAsync({ imports, useExisting: Settings }),
      TenancyModule.forRootAsync({
        imports,
        inject: [Settings],
        useFactory: async ({ header }) => ({ sources: [fromHeader(header)], access: Access }),
      }),
    ],
    controllers: [WhereAction],
    providers: [WhereHandler],
  };

  it('configures actions and tenancy', async () => {
    const { body, headers } = await (await served(metadata)).get('/where', { 'x-tenant': 'a' });
    expect([body, headers.get('x-stamp')]).toEqual([{ id: 'a', by: 'x-tenant' }, 'yes']);
  });

  it('says in preview mode that the options are unknown, and reports no false problem', async () => {
    const app = await NestFactory.createApplicationContext(moduleOf(metadata), {
      preview: true,
      logger: false,
    });
    expect(inspectMediator(app.get(ModulesContainer))).toMatchObject({
      problems: [],
      warnings: [expect.stringMatching(/--boot/), expect.stringMatching(/--boot/)],
    });
  });

  it('has its options checked at start-up', async () => {
    const useFactory = (): any => ({ sources: [] });
    const problems = await problemsOf({
      imports: [
        TenancyModule.forRootAsync({ useFactory }),
        ActionsModule.forRootAsync({ useFactory }),
      ],
    });
    expect(problems.toSorted().join()).toMatch(
      /ActionsModule has no option sources.*no `access` class/,
    );
  });
});
