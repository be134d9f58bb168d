import { EventEmitter, on, once } from 'node:events';
import { EntityManager } from '@mikro-orm/postgresql';
import { ApolloDriver } from '@nestjs/apollo';
import { Controller, Get, Injectable, Post, Scope, Sse, UseInterceptors } from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { GraphQLModule, Resolver, Subscription } from '@nestjs/graphql';
import { ClientProxyFactory, MessagePattern, Transport } from '@nestjs/microservices';
import { WsAdapter } from '@nestjs/platform-ws';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import {
  CommandHandler,
  Mediator,
  MediatorContext,
  MediatorModule,
  QueryHandler,
} from 'nestjs-mediator';
import { fromHeader, TenancyModule } from 'nestjs-mediator/tenancy';
import * as rx from 'rxjs';
import { Observable } from 'rxjs';
import { platforms, serve } from '../actions/http-app.js';
import { createTables, Order, ormModules } from '../jobs/orders-database.js';
import { createDatabase } from '../support/postgres.js';
import { until } from './app.js';

const changes = new rx.Subject<void>();
const emitter = new EventEmitter();
const changed = () => rx.fromEvent(emitter, 'changed');
const started: unknown[] = [];

class Who {}
@QueryHandler(Who)
class WhoHandler {
  constructor(private readonly context: MediatorContext) {}
  handle() {
    const { tenant, principal, inTransaction } = this.context;
    return `${tenant?.id}/${principal?.id}${inTransaction ? ' in a transaction' : ''}`;
  }
}

class Touch {}
@CommandHandler(Touch)
class TouchHandler {
  constructor(private readonly context: MediatorContext) {}
  handle = () =>
    this.context.transact(async () => {
      changes.next();
      emitter.emit('changed');
    });
}

class Greet {}
@CommandHandler(Greet)
class GreetHandler {
  handle = () => void started.push('greeted');
}

type Send = () => Promise<unknown>;
const feeds: Record<string, (send: Send, context: MediatorContext) => unknown> = {
  'a subject': (send) => changes.pipe(rx.mergeMap(send)),
  'an emitter': (send) => changed().pipe(rx.switchMap(send)),
  'an async route': async (send) => changes.pipe(rx.concatMap(send)),
  'a merge': (send) => rx.merge(rx.NEVER, changes.pipe(rx.mergeMap(send))),
  'an inner stream': (send) => rx.of(1).pipe(rx.switchMap(() => changes.pipe(rx.mergeMap(send)))),
  'a timer operator': (send) => changes.pipe(rx.debounceTime(1), rx.mergeMap(send)),
  'a shared source': (send) => changes.pipe(rx.share(), rx.mergeMap(send)),
  'a notifier': (send) => rx.concat(rx.NEVER.pipe(rx.takeUntil(changes)), rx.defer(send)),
  'a subscription made by hand': (send) =>
    new Observable((client) =>
      changes.pipe(rx.mergeMap(send)).subscribe((value) => client.next(value)),
    ),
  'a bound operator above share': (send, context) =>
    changes.pipe(rx.mergeMap(context.bind(send)), rx.share()),
  'a bound listener': (send, context) =>
    new Observable((client) => {
      const listener = context.bind(() => void send().then((value) => client.next(value)));
      emitter.on('changed', listener);
      return () => emitter.off('changed', listener);
    }),
};

@Injectable()
class AddsChanges {
  constructor(private readonly mediator: Mediator) {}
  intercept = (_host, next) =>
    rx.merge(next.handle(), changes.pipe(rx.mergeMap(() => this.mediator.send(new Who()))));
}

@Controller()
class Feeds {
  constructor(
    protected readonly mediator: Mediator,
    private readonly context: MediatorContext,
  ) {}

  @Sse('feed/:kind')
  feed() {
    const { kind } = (this.context.request as any).params;
    return Object.values(feeds)[kind]!(() => this.mediator.send(new Who()), this.context);
  }

  @Sse('intercepted')
  @UseInterceptors(AddsChanges)
  intercepted() {
    return rx.NEVER;
  }

  @Get('poll')
  poll(): Observable<unknown> {
    return changes.pipe(
      rx.take(1),
      rx.mergeMap(() => this.mediator.send(new Who())),
    );
  }

  @Get('untyped-poll')
  untypedPoll() {
    return this.poll();
  }

  @Sse('greet')
  greet() {
    this.mediator.sendInBackground(new Greet());
    return changes.pipe(rx.map(() => (this.mediator.sendInBackground(new Greet()), 'sent')));
  }

  @Post('touch')
  touch() {
    return this.mediator.send(new Touch());
  }
}

@Controller({ path: 'scoped', scope: Scope.REQUEST })
class ScopedFeeds extends Feeds {}

@Injectable()
class Access {
  resolve = ({ requestedId }) => requestedId && { tenant: { id: requestedId } };
}

const signIn = {
  provide: APP_GUARD,
  useValue: {
    canActivate(host) {
      const request = host.getType() === 'http' ? host.getArgs()[0] : host.getArgs()[2]?.req;
      if (request?.headers) request.user = { id: request.headers['x-user'] };
      return true;
    },
  },
};
const tenancy = () => TenancyModule.forRoot({ sources: [fromHeader('x-tenant')], access: Access });
const ann = { 'x-tenant': 'a', 'x-user': 'ann' };
const bob = { 'x-tenant': 'b', 'x-user': 'bob' };
const isWatched = () => changes.observed || emitter.listenerCount('changed') > 0;

/** Ann opens a stream, and Bob's request makes it emit. Returns her first event. */
async function firstEvent({ origin, call }, path: string) {
  const stop = new AbortController();
  const response = await fetch(origin + path, { headers: ann, signal: stop.signal });
  await until(isWatched);
  await call('POST', '/touch', undefined, bob);
  let text = '';
  for await (const chunk of response.body!.pipeThrough(new TextDecoderStream())) {
    if (/^data: .*\n/m.test((text += chunk))) break;
  }
  stop.abort();
  await until(() => !isWatched());
  return /^data: (.*)/m.exec(text)?.[1];
}

describe.each(
  platforms.flatMap((platform) => [[platform, 'a'] as const, [platform, undefined] as const]),
)('a stream that another request fires, on %s with the tenant %s', (platform, tenant) => {
  let server;
  beforeAll(async () => {
    server = await serve(platform, {
      imports: [MediatorModule, ...(tenant ? [tenancy()] : [])],
      controllers: [Feeds, ScopedFeeds],
      providers: [WhoHandler, TouchHandler, GreetHandler, signIn],
    });
  });
  afterAll(() => server.app.close());

  it.each(Object.keys(feeds).map((name, kind) => [name, kind]))(
    'sends as its own client from %s',
    async (_name, kind) => {
      expect(await firstEvent(server, `/feed/${kind}`)).toBe(`${tenant}/ann`);
    },
  );

  it('does so in a stream that an interceptor merges in', async () => {
    expect(await firstEvent(server, '/intercepted')).toBe(`${tenant}/ann`);
  });

  it('does so in a request-scoped controller', async () => {
    expect(await firstEvent(server, '/scoped/feed/0')).toBe(`${tenant}/ann`);
  });

  it.each(tenant ? ['/poll', '/untyped-poll'] : ['/poll'])('does so in %s', async (path) => {
    const answer = server.get(path, ann);
    await until(isWatched);
    await server.call('POST', '/touch', undefined, bob);
    expect((await answer).body).toBe(`${tenant}/ann`);
  });

  it('starts background work while the client is still there', async () => {
    const stop = new AbortController();
    started.length = 0;
    await fetch(`${server.origin}/greet`, { headers: ann, signal: stop.signal });
    await until(() => started.length === 1);
    changes.next();
    await until(() => started.length === 2);
    expect(changes.observed).toBe(true);
    stop.abort();
    await until(() => !isWatched());
  });
});

it("gives an event stream its own tenant's rows under row level security", async () => {
  @QueryHandler(Who)
  class ListOrders {
    constructor(private readonly em: EntityManager) {}
    handle = async () =>
      (await this.em.execute('select tenant_id from orders')).map((row) => row.tenant_id).join();
  }
  const database = await createDatabase();
  await createTables(database.url);
  const server = await serve('express', {
    imports: [tenancy(), ...ormModules(database.url)],
    controllers: [Feeds],
    providers: [ListOrders, TouchHandler, signIn],
  });
  try {
    for (const [id, tenant] of ['a', 'b'].entries()) {
      await server.app
        .get(MediatorContext)
        .run({ tenant: { id: tenant } }, () =>
          server.app.get(EntityManager).insert(Order, { id, tenantId: tenant }),
        );
    }
    expect(await firstEvent(server, '/feed/0')).toBe('a');
  } finally {
    await server.app.close();
    await database.drop();
  }
});

it("keeps a microservice's reply stream in the context of its own message", async () => {
  @Controller()
  class Replies {
    constructor(private readonly context: MediatorContext) {}

    @MessagePattern('watch')
    watch() {
      const own = this.context.correlationId;
      return changes.pipe(rx.map(() => this.context.correlationId === own));
    }
  }
  const { app, call } = await serve(
    'express',
    { imports: [MediatorModule], controllers: [Feeds, Replies], providers: [TouchHandler] },
    (each) =>
      each.connectMicroservice({
        transport: Transport.TCP,
        options: { host: '127.0.0.1', port: 0 },
      }),
  );
  await app.startAllMicroservices();
  const { port } = app.getMicroservices()[0]!.unwrap<any>().address();
  const client = ClientProxyFactory.create({
    transport: Transport.TCP,
    options: { host: '127.0.0.1', port },
  });
  try {
    const reply = rx.firstValueFrom(client.send('watch', {}));
    await until(isWatched);
    await call('POST', '/touch');
    expect(await reply).toBe(true);
  } finally {
    changes.observers.forEach((observer) => observer.complete());
    await client.close();
    await app.close();
  }
});

async function connect(origin: string, path: string, protocol?: string) {
  const socket = new WebSocket(origin.replace('http', 'ws') + path, protocol);
  await once(socket, 'open');
  const messages = on(socket, 'message');
  return {
    send: (message: object) => socket.send(JSON.stringify(message)),
    read: async () => JSON.parse((await messages.next()).value[0].data),
    async close() {
      socket.close();
      await until(() => !isWatched());
    },
  };
}

// The recipes of docs/context.md.
describe('a WebSocket gateway', () => {
  @Injectable()
  class SocketContext {
    constructor(private readonly context: MediatorContext) {}
    intercept(host, next) {
      return this.context.run(host.switchToWs().getClient().caller, () => next.handle());
    }
  }

  @WebSocketGateway()
  class Gateway {
    constructor(private readonly mediator: Mediator) {}

    handleConnection(client) {
      client.caller = { tenant: { id: 'a' }, principal: { id: 'ann' } };
    }

    @SubscribeMessage('bare')
    bare() {
      return this.mediator.send(new Who());
    }

    @SubscribeMessage('watch')
    @UseInterceptors(SocketContext)
    watch() {
      return changes.pipe(rx.mergeMap(() => this.mediator.send(new Who())));
    }
  }

  it('has no caller until an interceptor sets one, which then holds whoever emits', async () => {
    const server = await serve(
      'express',
      {
        imports: [MediatorModule],
        controllers: [Feeds],
        providers: [Gateway, WhoHandler, TouchHandler, signIn],
      },
      (app) => app.useWebSocketAdapter(new WsAdapter(app)),
    );
    try {
      const socket = await connect(server.origin, '/');
      socket.send({ event: 'bare' });
      expect(await socket.read()).toBe('undefined/undefined');
      socket.send({ event: 'watch' });
      await until(isWatched);
      await server.call('POST', '/touch', undefined, bob);
      expect(await socket.read()).toBe('a/ann');
      await socket.close();
    } finally {
      await server.app.close();
    }
  });
});

describe('a GraphQL subscription', () => {
  @Resolver()
  class Watcher {
    constructor(
      private readonly mediator: Mediator,
      private readonly context: MediatorContext,
    ) {}

    @Subscription('bound', { resolve: (load) => load() })
    bound() {
      const load = this.context.bind(() => this.mediator.send(new Who()));
      return each(load);
    }

    @Subscription('unbound', { resolve: (load) => load() })
    unbound() {
      return each(() => this.mediator.send(new Who()));
    }
  }

  function each<T>(value: T): AsyncIterableIterator<T> {
    const events = on(emitter, 'changed');
    return {
      next: async () => ((await events.next()).done ? { done: true, value } : { value }),
      return: () => events.return!() as Promise<never>,
      [Symbol.asyncIterator]() {
        return this;
      },
    };
  }

  let server;
  beforeAll(async () => {
    const graphql = GraphQLModule.forRoot({
      driver: ApolloDriver,
      typeDefs: 'type Query { none: Int } type Subscription { bound: String, unbound: String }',
      subscriptions: { 'graphql-ws': true },
      context: ({ req, connectionParams }) => ({ req: req ?? { headers: connectionParams } }),
    } as any);
    server = await serve('express', {
      imports: [tenancy(), graphql],
      controllers: [Feeds],
      providers: [Watcher, WhoHandler, TouchHandler, signIn],
    });
  });
  afterAll(() => server.app.close());

  it.each([
    ['bound', { data: { bound: 'a/ann' } }],
    [
      'unbound',
      { data: { unbound: null }, errors: [{ message: expect.stringMatching(/tenant/) }] },
    ],
  ])('never runs a %s callback as the publisher', async (field, payload) => {
    const socket = await connect(server.origin, '/graphql', 'graphql-transport-ws');
    socket.send({ type: 'connection_init', payload: ann });
    await socket.read();
    socket.send({ id: '1', type: 'subscribe', payload: { query: `subscription { ${field} }` } });
    await until(isWatched);
    await server.call('POST', '/touch', undefined, bob);
    expect(await socket.read()).toMatchObject({ payload });
    await socket.close();
  });
});
