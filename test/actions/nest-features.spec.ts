import 'reflect-metadata';
import {
  Body,
  Catch,
  Controller,
  Get,
  Header,
  HttpCode,
  Inject,
  Injectable,
  Param,
  Patch,
  Post,
  Render,
  Req,
  Res,
  Scope,
  UseFilters,
  UseGuards,
  UseInterceptors,
  ValidationPipe,
  VersioningType,
} from '@nestjs/common';
import { APP_GUARD, REQUEST } from '@nestjs/core';
import { ApiProperty, ApiQuery, ApiTags, DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { Type } from 'class-transformer';
import {
  IsIn,
  IsInt,
  IsOptional,
  IsString,
  IsUUID,
  Length,
  Max,
  ValidateNested,
} from 'class-validator';
import ejs from 'ejs';
import {
  CommandHandler,
  Mediator,
  MediatorModule,
  Notification,
  Pipeline,
  RequirePermission,
  ValidationFailedError,
} from 'nestjs-mediator';
import {
  ActionsModule,
  Api,
  Endpoint,
  FromRequest,
  Name,
  Prefix,
  Web,
} from 'nestjs-mediator/actions';
import { fileURLToPath } from 'node:url';
import { map } from 'rxjs';
import { z } from 'zod';
import { echoHandler, platforms, serve } from './http-app.js';

class Rename {
  @IsInt() id: number;
  @IsString() @Length(2, 20) name: string;
}

@Injectable()
class Tag {
  async handle(message, next, { kind, options }) {
    return { [`${kind}:${options}`]: await next(message) };
  }
}

const signIn = {
  provide: APP_GUARD,
  useValue: {
    canActivate(context) {
      const request = context.switchToHttp().getRequest();
      const { may } = request.headers;
      if (may) request.user = { id: 'ada', permissions: [may] };
      return true;
    },
  },
};

describe.each(platforms)('actions beside the rest of Nest on %s', (platform) => {
  let server;
  const start = async (...args) => (server = await serve(platform, ...args));
  afterEach(async () => {
    await server?.app.close();
    server = undefined;
  });

  it('keeps guards, interceptors, filters, @HttpCode and @Header working', async () => {
    @Catch(ValidationFailedError)
    class Teapot {
      catch(error, host) {
        void host.switchToHttp().getResponse().status(418).send(Object.keys(error.errors));
      }
    }
    @Api()
    @UseFilters(Teapot)
    @Pipeline({ use: Tag, options: 'a' })
    class RenameAction {
      constructor(private readonly mediator: Mediator) {}
      @Patch(':id')
      @HttpCode(202)
      @Header('x-fixed', 'yes')
      @UseGuards({ canActivate: (context) => !context.switchToHttp().getRequest().headers.deny })
      @UseInterceptors({ intercept: (_, next) => next.handle().pipe(map((data) => ({ data }))) })
      handle(@FromRequest() command: Rename, @Res({ passthrough: true }) response) {
        response.header('x-id', command.id);
        return this.mediator.send(command);
      }
    }
    await start({
      imports: [MediatorModule],
      controllers: [RenameAction],
      providers: [echoHandler([Rename])],
    });
    const { status, body, headers } = await server.call('PATCH', '/api/1', { name: 'Pen' });
    expect([status, headers.get('x-fixed'), headers.get('x-id')]).toEqual([202, 'yes', '1']);
    expect(body).toEqual({ data: { 'action:a': { id: 1, name: 'Pen' } } });
    expect((await server.call('PATCH', '/api/1', {}, { deny: '1' })).status).toBe(403);
    expect(await server.call('PATCH', '/api/1', {})).toMatchObject({ status: 418, body: ['name'] });
  });

  it('renders a view', async () => {
    @Web()
    class Hello {
      @Get('hello/:name') @Render('hello.ejs') handle(@Param('name') name) {
        return { name };
      }
    }
    const views = fileURLToPath(new URL('views', import.meta.url));
    const { default: fastifyView } = await import('@fastify/view');
    await start({ controllers: [Hello] }, (app) =>
      platform === 'fastify'
        ? app.register(fastifyView, { engine: { ejs }, templates: views })
        : app.setBaseViewsDir(views).engine('ejs', ejs.renderFile),
    );
    expect((await server.get('/hello/Ada')).body).toBe('<p>Hello, Ada</p>\n');
  });

  it('works with a global prefix, URI versions, a ValidationPipe and ordinary controllers', async () => {
    class Rate {
      static schema = z.object({ stars: z.int() });
    }
    @Api()
    class RenameAction extends Endpoint('PATCH', ':id', Rename, { version: '2', status: 202 }) {}
    @Controller('plain')
    class Plain {
      @Post() create(@Body() body: Rename) {
        return body;
      }
      @Get() rate(@FromRequest() message: Rate) {
        return message;
      }
    }
    const strict = { whitelist: true, forbidNonWhitelisted: true, transform: true };
    await start(
      {
        imports: [MediatorModule],
        controllers: [RenameAction, Plain],
        providers: [echoHandler([Rename])],
      },
      (app) =>
        app
          .setGlobalPrefix('app')
          .enableVersioning({ type: VersioningType.URI, defaultVersion: '1' })
          .useGlobalPipes(new ValidationPipe({ ...strict, validateCustomDecorators: true })),
    );
    const ours = (body) => server.call('PATCH', '/app/v2/api/1', body);
    expect(await ours({ name: 'Pen' })).toMatchObject({ status: 202, body: { id: 1 } });
    expect((await server.get('/app/v1/plain?stars=4')).body).toEqual({ stars: 4 });
    const theirs = await server.call('POST', '/app/v1/plain', { id: 1, name: 5 });
    expect(theirs.status).toBe(400);
    expect((await ours({ name: 5 })).body).toMatchObject(theirs.body);
  });

  it('takes its status, limit and treatment of unknown fields from the options', async () => {
    await start({
      imports: [
        MediatorModule.forRoot({ validation: { status: 422, maxArrayLength: 1 } }),
        ActionsModule.forRoot({ unknownFields: 'ignore' }),
      ],
      controllers: [class extends Endpoint('PATCH', ':id', Rename) {}],
      providers: [echoHandler([Rename])],
    });
    const patch = (path, body) => server.call('PATCH', path, body);
    expect((await patch('/1', { name: 'Pen', admin: true })).body).toEqual({ id: 1, name: 'Pen' });
    expect((await patch('/1', { name: '' })).status).toBe(422);
    expect((await patch('/x', { name: 'Pen' })).status).toBe(422);
    expect((await patch('/1', { name: [1, 2] })).body.message[0]).toContain('at most 1 items');
  });

  it('refuses a body that is not UTF-8, when the app keeps raw bodies', async () => {
    const controllers = [class extends Endpoint('PATCH', ':id', Rename) {}];
    const metadata = { imports: [MediatorModule], controllers, providers: [echoHandler([Rename])] };
    await start(metadata, undefined, { rawBody: true });
    const sendAs = async (encoding) => {
      const body = Buffer.from('{"name":"Zoë"}', encoding);
      const headers = { 'content-type': 'application/json' };
      return (await fetch(`${server.origin}/1`, { method: 'PATCH', headers, body })).json();
    };
    expect(await sendAs('utf8')).toEqual({ id: 1, name: 'Zoë' });
    expect(await sendAs('latin1')).toMatchObject({ statusCode: 415, code: 'UNSUPPORTED_BODY' });
  });

  it('checks permission before it reveals the rules', async () => {
    @RequirePermission('write')
    class Guarded extends Rename {}
    await start({
      imports: [MediatorModule],
      controllers: [class extends Endpoint('PATCH', ':id', Guarded) {}],
      providers: [echoHandler([Guarded]), signIn],
    });
    expect((await server.call('PATCH', '/1', {})).status).toBe(401);
    expect((await server.call('PATCH', '/1', {}, { may: 'write' })).status).toBe(400);
  });

  it('validates a message that has no handler, with no module imported', async () => {
    class File {
      @IsString() path: string;
    }
    @Web()
    class Show {
      @Patch('p/:id') handle(@FromRequest() message: Rename) {
        return message;
      }
    }
    @Web()
    class Upload {
      @Post(platform === 'fastify' ? 'f/*' : 'f/*path')
      handle(@FromRequest() file: File, @Req() _request) {
        return file;
      }
    }
    await start({ controllers: [Show, Upload] });
    expect((await server.call('PATCH', '/p/1', { name: 'Pen' })).status).toBe(200);
    expect((await server.call('PATCH', '/p/1', { name: '' })).status).toBe(400);
    const upload = await server.call('POST', '/f/a/b.txt', 'text', {
      'content-type': 'text/plain',
    });
    expect(upload.body).toEqual({ path: 'a/b.txt' });
  });

  it('runs @Pipeline around an action, for concurrent requests to a scoped one too', async () => {
    @Injectable()
    class Shout {
      async handle(message, next) {
        await new Promise((resolve) => setImmediate(resolve));
        return next({ ...message, name: message.name.toUpperCase() });
      }
    }
    @Web()
    @Pipeline({ use: Tag, options: 'outer' })
    @Pipeline(Shout)
    class Scoped {
      constructor(@Inject(REQUEST) private readonly request) {}
      @Patch(':id') handle(@Param('id') id, @FromRequest() message: Rename) {
        return [id, this.request.params.id, message.name];
      }
    }
    await start({ imports: [MediatorModule], controllers: [Scoped] });
    const both = await Promise.all(
      ['1', '2'].map((id) => server.call('PATCH', `/${id}`, { name: `n${id}` })),
    );
    expect(both.map(({ body }) => body)).toEqual([
      { 'action:outer': ['1', '1', 'N1'] },
      { 'action:outer': ['2', '2', 'N2'] },
    ]);
    expect(new Scoped({ params: { id: 'b' } }).handle('a', { name: 'c' })).toEqual(['a', 'b', 'c']);
    await expect(serve(platform, { controllers: [Scoped] })).rejects.toThrow(/would never run/);
  });

  it.each([Scope.DEFAULT, Scope.REQUEST])(
    'sends a request to an action that is a handler through its pipelines, once (scope %i)',
    async (scope) => {
      @Api()
      @CommandHandler(Rename, { scope })
      @RequirePermission('write')
      @Pipeline({ use: Tag, options: 'own' })
      class Both {
        @Patch(':id') handle(@FromRequest() command: Rename) {
          return command.name;
        }
      }
      const pipelines = { global: [{ use: Tag, options: 'global' }] };
      await start({
        imports: [MediatorModule.forRoot({ pipelines })],
        controllers: [Both],
        providers: [signIn],
      });
      const patch = (name, may) => server.call('PATCH', '/api/1', { name }, { may });
      expect((await patch('Pen', 'read')).status).toBe(403);
      expect((await patch('', 'write')).status).toBe(400);
      expect((await patch('Pen', 'write')).body).toEqual({
        'command:global': { 'command:own': 'Pen' },
      });
    },
  );

  it('stops start-up when such a route could not be dispatched', async () => {
    @Api()
    @CommandHandler(Rename)
    class Sidestep {
      @Post('a') route(@Body() body) {
        return this.handle(body);
      }
      handle(command) {
        return command;
      }
    }
    @Api()
    @Notification(Rename)
    class Listener {
      @Post('b') handle(@FromRequest() _event: Rename) {}
    }
    await expect(
      serve(platform, { imports: [MediatorModule], controllers: [Sidestep, Listener] }),
    ).rejects.toThrow(/Sidestep .* would skip its pipelines[^]*Listener .* would skip/);
  });
});

describe('OpenAPI', () => {
  class Line {
    @IsString() sku: string;
  }
  class UpdateWithRules {
    @IsUUID() id: string;
    @ApiProperty({ description: 'Shown in lists' }) @IsString() @Length(2, 20) name: string;
    @IsOptional() @ValidateNested({ each: true }) @Type(() => Line) lines?: Line[];
  }
  class ListWithRules {
    @IsInt() @Max(100) limit = 20;
    @IsIn(['name', 'date']) sort: string;
  }
  class UpdateWithSchema {
    static schema = z.object({
      id: z.uuid(),
      name: z.string().min(2).max(20).describe('Shown in lists'),
      lines: z.array(z.object({ sku: z.string() })).nullish(),
    });
  }
  class ListWithSchema {
    static schema = z.object({
      limit: z.int().max(100).default(20),
      sort: z.enum(['name', 'date']),
    });
  }

  async function pathsOf(controllers) {
    let document;
    const { app } = await serve(
      'express',
      { imports: [MediatorModule], controllers },
      (created) => {
        document = SwaggerModule.createDocument(created, new DocumentBuilder().build());
      },
    );
    await app.close();
    return JSON.parse(JSON.stringify(document.paths));
  }

  it.each([
    ['class-validator', UpdateWithRules, ListWithRules],
    ['zod', UpdateWithSchema, ListWithSchema],
  ])('shows each field once, in its place, with its %s rules', async (_, Update, List) => {
    @Api()
    @Prefix('v1/:team/projects')
    @Name('work.update')
    class UpdateAction extends Endpoint('PATCH', ':id', Update) {}
    @Api()
    @Prefix('v1/projects')
    class ListAction {
      @Get() handle(@FromRequest(List) _query) {}
    }
    await pathsOf([UpdateAction, ListAction]);
    const paths = await pathsOf([UpdateAction, ListAction]);

    const { patch } = paths['/api/v1/{team}/projects/{id}'];
    expect(patch).toMatchObject({ tags: ['work'], operationId: 'UpdateAction_handle' });
    expect(patch.parameters).toMatchObject([
      { in: 'path', name: 'team', required: true, schema: { type: 'string' } },
      { in: 'path', name: 'id', required: true, schema: { type: 'string', format: 'uuid' } },
    ]);
    const line = { type: 'object', properties: { sku: { type: 'string' } }, required: ['sku'] };
    const schema = {
      type: 'object',
      properties: {
        name: { type: 'string', minLength: 2, maxLength: 20, description: 'Shown in lists' },
        lines: { type: 'array', items: line, nullable: true },
      },
      required: ['name'],
    };
    expect(patch.requestBody).toEqual({
      required: true,
      content: { 'application/json': { schema } },
    });

    const { get } = paths['/api/v1/projects'];
    expect([get.tags, get.requestBody]).toEqual([['projects'], undefined]);
    const limit = { type: 'integer', maximum: 100, default: 20 };
    expect(get.parameters).toMatchObject([
      { in: 'query', name: 'limit', required: false, schema: limit },
      { in: 'query', name: 'sort', required: true, schema: { enum: ['name', 'date'] } },
    ]);
  });

  it('yields to explicit decorators, and tells apart actions that share a method', async () => {
    @Prefix('a')
    @ApiTags('mine')
    class Parent {
      @Get()
      @ApiQuery({ name: 'limit', description: 'Mine' })
      handle(@FromRequest() _query: ListWithRules) {}
    }
    @Prefix(':sort')
    class Child extends Parent {}
    const paths = await pathsOf([Parent, Child]);
    const places = ({ get }) => get.parameters.map((p) => `${p.in} ${p.name}`);
    expect(paths['/a'].get).toMatchObject({
      tags: ['mine'],
      parameters: [{ description: 'Mine' }, {}],
    });
    expect(places(paths['/a'])).toEqual(['query limit', 'query sort']);
    expect(places(paths['/a/{sort}'])).toEqual(['query limit', 'path sort']);
  });
});

it('refuses an invalid event whose only subscriber runs after the response', async () => {
  class Paid {
    @IsInt() amount!: number;
  }
  const heard: unknown[] = [];
  @Notification(Paid, { delivery: 'background' })
  class Ledger {
    handle(event: Paid) {
      heard.push(event.amount);
    }
  }
  @Api()
  class PaidAction {
    constructor(private readonly mediator: Mediator) {}
    @Post('paid') async handle(@FromRequest() event: Paid) {
      await this.mediator.publish(event);
    }
  }
  const { app, call } = await serve('express', {
    imports: [MediatorModule],
    controllers: [PaidAction],
    providers: [Ledger],
  });
  const refused = await call('POST', '/api/paid', { amount: 'x' });
  const taken = await call('POST', '/api/paid', { amount: 3 });
  await app.close();
  expect([refused.status, taken.status, heard]).toEqual([400, 201, [3]]);
});
