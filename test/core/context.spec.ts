import { randomUUID } from 'node:crypto';
import {
  Body,
  Controller,
  Get,
  type INestApplication,
  Inject,
  Injectable,
  type MiddlewareConsumer,
  Module,
  Post,
  Scope,
} from '@nestjs/common';
import { APP_GUARD, ContextIdFactory, REQUEST } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Test } from '@nestjs/testing';
import {
  CommandHandler,
  type ContextKey,
  Mediator,
  MediatorContext,
  MediatorModule,
  Notification,
  Pipeline,
  QueryHandler,
} from 'nestjs-mediator';
import { settle } from '../support/settle.js';
import { gate, start, until } from './app.js';

@Injectable({ scope: Scope.REQUEST })
class Unit {
  readonly id = randomUUID();
  constructor(@Inject(REQUEST) readonly request: any) {}
}

@Injectable()
class ScopedPipeline {
  constructor(private readonly unit: Unit) {}
  handle = async (message: unknown, next: any) => [this.unit.id, await next(message)];
}

class Inner {}
@QueryHandler(Inner)
@Pipeline(ScopedPipeline)
class InnerHandler {
  constructor(private readonly unit: Unit) {}
  handle = () => this.unit.id;
}

class Outer {}
@QueryHandler(Outer)
class OuterHandler {
  constructor(private readonly mediator: Mediator) {}
  handle = async () =>
    [await this.mediator.send(new Inner()), await this.mediator.send(new Inner())].flat();
}

const distinct = (ids: unknown) => new Set(ids as string[]).size;

describe('outside a request', () => {
  it('gives each outermost dispatch one fresh DI context', async () => {
    const { mediator } = await start({ providers: [Unit, InnerHandler, OuterHandler] });
    const runs = await Promise.all([1, 2, 3].map(() => mediator.send(new Outer())));
    expect(runs.map(distinct)).toEqual([1, 1, 1]);
    expect(distinct(runs.flat())).toBe(3);
  });

  it('gives the subscribers of one publish one DI context', async () => {
    const providers = [1, 2].map(() => {
      @Notification(Inner)
      class Subscriber {
        constructor(private readonly unit: Unit) {}
        handle = () => this.unit.id;
      }
      return Subscriber;
    });
    const { mediator } = await start({ providers: [Unit, ...providers] });
    const publish = async () => [...(await mediator.publish(new Inner())).values()];
    const [first, second] = [await publish(), await publish()];
    expect([first.length, distinct(first), distinct([...first, ...second])]).toEqual([2, 1, 2]);
  });

  it('sets what run names, clears what it sets to undefined, and inherits the rest', async () => {
    const { context } = await start({});
    const read = () => [context.tenant?.id, context.principal?.id, context.correlationId];
    expect(read()).toEqual([undefined, undefined, undefined]);
    context.run({ tenant: { id: 't' }, principal: { id: 'p' } }, () => {
      const id = context.correlationId;
      expect(id).toMatch(/^[\da-f-]{36}$/);
      expect(context.run({ tenant: { id: 'u' } }, read)).toEqual(['u', 'p', id]);
      expect(context.run({ principal: undefined, correlationId: 'c' }, read)).toEqual([
        't',
        undefined,
        'c',
      ]);
      expect(read()).toEqual(['t', 'p', id]);
    });
  });

  it('keeps a local for nested work, but not for work after the commit', async () => {
    const KEY: ContextKey<number> = Symbol('key');
    const { context } = await start({});
    const seen: unknown[] = [];
    await context.withLocal(KEY, 1, () =>
      context.transact(async () => {
        seen.push(context.local(KEY));
        await context.afterCommit(() => seen.push(context.local(KEY)));
      }),
    );
    expect(seen).toEqual([1, undefined]);
  });
});

describe.each([
  ['Express', () => new ExpressAdapter()],
  ['Fastify', () => new FastifyAdapter({ forceCloseConnections: true })],
])('over %s', (_, adapter) => {
  let app: INestApplication;
  let url: string;
  const late: unknown[] = [];
  const errors: unknown[] = [];
  const waiting = gate<AbortSignal>();

  class Who {}
  @QueryHandler(Who)
  class WhoHandler {
    constructor(
      private readonly context: MediatorContext,
      private readonly unit: Unit,
    ) {}
    async handle() {
      await new Promise((resolve) => setImmediate(resolve));
      const { principal, correlationId } = this.context;
      return { principal, correlationId, body: this.unit.request.body };
    }
  }

  class Later {}
  @CommandHandler(Later)
  class LaterHandler {
    constructor(
      private readonly context: MediatorContext,
      private readonly unit: Unit,
    ) {}
    handle() {
      const { request } = this.unit;
      late.push({
        unit: this.unit.id,
        user: this.context.principal?.id,
        sent: request.response.writableEnded,
      });
      throw new Error('late');
    }
  }

  @Injectable({ scope: Scope.REQUEST, durable: true })
  class Pool {
    readonly id = randomUUID();
    constructor(@Inject(REQUEST) readonly payload: unknown) {}
  }
  class Durable {}
  @QueryHandler(Durable)
  class DurableHandler {
    constructor(private readonly pool: Pool) {}
    handle = () => this.pool;
  }

  @Controller()
  class Singleton {
    constructor(
      private readonly mediator: Mediator,
      private readonly context: MediatorContext,
    ) {}
    @Post('who') who(@Body() _body: unknown) {
      return this.mediator.send(new Who());
    }
    @Get('twice') async twice() {
      return [await this.mediator.send(new Outer()), await this.mediator.send(new Inner())].flat();
    }
    @Get('durable') durable() {
      return this.mediator.send(new Durable());
    }
    @Get('wait') wait() {
      waiting.open(this.context.signal!);
      return new Promise((resolve) => this.context.signal!.addEventListener('abort', resolve));
    }
    @Get('missing') missing() {
      return this.mediator.send(new (class SecretName {})());
    }
  }

  @Controller()
  class Scoped {
    constructor(
      private readonly mediator: Mediator,
      private readonly unit: Unit,
    ) {}
    @Get('scoped') async scoped() {
      return [this.unit.id, ...((await this.mediator.send(new Outer())) as string[])];
    }
    @Get('later') async later() {
      this.mediator.sendInBackground(new Later());
      await new Promise((resolve) => setTimeout(resolve, 10));
      return { unit: this.unit.id };
    }
  }

  beforeAll(async () => {
    const guard = {
      canActivate(host: any) {
        const [request, response] = host.getArgs();
        request.response = response.raw ?? response;
        request.account = request.headers['x-user'];
        return true;
      },
    };
    @Module({
      imports: [
        MediatorModule.forRoot({
          principal: (request: any) => request.account && { id: request.account },
          onError: (error) => errors.push(error),
        }),
      ],
      controllers: [Singleton, Scoped],
      providers: [
        Unit,
        Pool,
        InnerHandler,
        OuterHandler,
        WhoHandler,
        LaterHandler,
        DurableHandler,
        { provide: APP_GUARD, useValue: guard },
      ],
    })
    class AppModule {
      constructor(private readonly context: MediatorContext) {}
      configure(consumer: MiddlewareConsumer) {
        const echo = (_: unknown, response: any, next: () => void) => {
          response.setHeader('x-seen', this.context.correlationId);
          next();
        };
        consumer.apply(echo).forRoutes('who');
      }
    }
    const module = await Test.createTestingModule({ imports: [AppModule] }).compile();
    app = module.createNestApplication(adapter(), { logger: false, forceCloseConnections: true });
    await app.listen(0, '127.0.0.1');
    url = await app.getUrl();
  });
  afterAll(() => app.close());

  const get = async (path: string, headers = {}) =>
    (await fetch(url + path, { headers })).json() as any;
  const who = (body: object, headers: object) =>
    fetch(`${url}/who`, {
      method: 'POST',
      headers: { 'content-type': 'application/json', ...headers },
      body: JSON.stringify(body),
    });

  it('keeps concurrent requests apart', async () => {
    await Promise.all(
      Array.from({ length: 50 }, async (_, n) => {
        const response = await who({ n }, { 'x-user': `u${n}`, 'x-correlation-id': `c${n}` });
        expect(await response.json()).toEqual({
          principal: { id: `u${n}` },
          correlationId: `c${n}`,
          body: { n },
        });
        expect(response.headers.get('x-seen')).toBe(`c${n}`);
      }),
    );
  });

  it('replaces a correlation id that is not plain text', async () => {
    const response = await who({}, { 'x-correlation-id': 'a b <c>' });
    expect(await response.json()).toEqual({
      correlationId: expect.stringMatching(/^[\da-f-]{36}$/),
      body: {},
    });
  });

  it.each(['/scoped', '/twice'])(
    "resolves nested sends in the request's DI context at %s",
    async (path) => {
      const runs = await Promise.all([get(path), get(path)]);
      expect([...runs.map(distinct), distinct(runs.flat())]).toEqual([1, 1, 2]);
    },
  );

  it('shares a durable handler within a tenant only', async () => {
    const trees = new Map<string, any>();
    ContextIdFactory.apply({
      attach(contextId, request: any) {
        const tenant = request.headers['x-tenant'];
        if (!trees.has(tenant)) trees.set(tenant, ContextIdFactory.create());
        return {
          resolve: (host) => (host.isTreeDurable ? trees.get(tenant) : contextId),
          payload: { tenant },
        };
      },
    });
    try {
      const pools = [];
      for (const tenant of ['a', 'b', 'a'])
        pools.push(await get('/durable', { 'x-tenant': tenant }));
      expect(pools.map(({ payload }) => payload.tenant)).toEqual(['a', 'b', 'a']);
      expect(distinct(pools.map(({ id }) => id))).toBe(2);
    } finally {
      ContextIdFactory.apply(undefined as never);
    }
  });

  it('runs background work after the response, in a live scope, and reports its error', async () => {
    const { unit } = await get('/later', { 'x-user': 'ann' });
    await settle(app, { allowFailures: true });
    expect(late).toEqual([{ unit, user: 'ann', sent: true }]);
    expect(errors).toEqual([new Error('late')]);
  });

  it('aborts the signal when the client leaves', async () => {
    const client = new AbortController();
    const response = fetch(`${url}/wait`, client).catch(() => undefined);
    const signal = await waiting.opened;
    expect(signal.aborted).toBe(false);
    client.abort();
    await response;
    await until(() => signal.aborted);
  });

  it('tells a client nothing of a missing handler', async () => {
    expect(await get('/missing')).toEqual({ statusCode: 500, message: 'Internal server error' });
  });
});
