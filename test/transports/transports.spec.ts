import { ApolloDriver } from '@nestjs/apollo';
import {
  Catch,
  Controller,
  Get,
  HttpException,
  Inject,
  Injectable,
  Module,
  Scope,
  UseFilters,
  UseGuards,
} from '@nestjs/common';
import { ApplicationConfig, ContextIdFactory, REQUEST } from '@nestjs/core';
import { Args, GraphQLModule, Query as GqlQuery, ResolveField, Resolver } from '@nestjs/graphql';
import {
  ClientProxyFactory,
  EventPattern,
  MessagePattern,
  Payload,
  Transport,
} from '@nestjs/microservices';
import { Test } from '@nestjs/testing';
import { MinLength } from 'class-validator';
import {
  Mediator,
  MediatorContext,
  MediatorModule,
  QueryHandler,
  RequirePermission,
} from 'nestjs-mediator';
import { fromHeader, fromPayload, TenancyModule, WithoutTenant } from 'nestjs-mediator/tenancy';
import { firstValueFrom, ReplaySubject, take, throwError, toArray } from 'rxjs';

const USERS = {
  ann: { id: 'ann', permissions: ['read'], tenants: ['acme'] },
  bob: { id: 'bob', permissions: ['read'], tenants: ['globex'] },
  eve: { id: 'eve', permissions: [], tenants: ['acme'] },
};

@Injectable()
class Authentication {
  canActivate(host) {
    if (host.getType() === 'rpc') {
      host.switchToRpc().getContext().user = USERS[host.switchToRpc().getData().token];
    } else {
      const request = host.getType() === 'http' ? host.getArgByIndex(0) : host.getArgByIndex(2).req;
      request.user = USERS[request.headers.authorization];
    }
    return true;
  }
}

@Injectable()
class Access {
  resolve({ requestedId, user }) {
    return user?.tenants.includes(requestedId) ? { tenant: { id: requestedId } } : undefined;
  }
}

let visits = 0;

@Injectable({ scope: Scope.REQUEST })
class Visit {
  readonly id = ++visits;

  constructor(@Inject(REQUEST) readonly request) {}
}

class Describe {
  @MinLength(2) word: string;

  constructor(word = 'ok') {
    this.word = word;
  }
}

@QueryHandler(Describe)
@RequirePermission('read')
class DescribeHandler {
  constructor(
    private readonly context: MediatorContext,
    private readonly visit: Visit,
  ) {}

  async handle({ word }) {
    if (word === 'crash') throw new Error('disk full');
    await new Promise((resolve) => setImmediate(resolve));
    const { tenant, principal, correlationId } = this.context;
    const { request, id } = this.visit;
    return {
      caller: `${principal?.id}@${tenant?.id}`,
      correlationId,
      visit: id,
      request: request.req?.headers.authorization ?? request.getData().token,
    };
  }
}

const tenancy = () =>
  TenancyModule.forRoot({
    sources: [fromHeader('x-tenant'), fromPayload('tenant')],
    access: Access,
  });

describe('GraphQL', () => {
  @Resolver('Query')
  @UseGuards(Authentication)
  class PlainResolver {
    constructor(private readonly mediator: Mediator) {}

    @GqlQuery()
    plain(@Args('word') word) {
      return this.mediator.send(new Describe(word));
    }
  }

  @Resolver('Seen')
  class FieldResolver {
    constructor(private readonly mediator: Mediator) {}

    @ResolveField()
    nested() {
      return this.mediator.send(new Describe());
    }
  }

  @Resolver('Query')
  @UseGuards(Authentication)
  class ScopedResolver {
    constructor(
      private readonly mediator: Mediator,
      private readonly visit: Visit,
    ) {}

    @GqlQuery()
    async scoped() {
      return { ...(await this.mediator.send(new Describe())), own: this.visit.id };
    }
  }

  const apps = [];
  async function serve(imports, options = {}) {
    const graphql = GraphQLModule.forRoot({
      driver: ApolloDriver,
      typeDefs: `type Query { plain(word: String): Seen, scoped: Seen }
        type Seen { caller: String, correlationId: String, request: String, visit: Int, own: Int, nested: Seen }`,
      allowBatchedHttpRequests: true,
      includeStacktraceInErrorResponses: false,
      ...options,
    });
    const module = await Test.createTestingModule({
      imports: [MediatorModule, graphql, ...imports],
      providers: [PlainResolver, FieldResolver, ScopedResolver, DescribeHandler, Visit],
    }).compile();
    const app = module.createNestApplication({ logger: false });
    apps.push(app);
    await app.listen(0, '127.0.0.1');
    const url = `${await app.getUrl()}/graphql`;
    return async (query, headers = {}) => {
      const body = Array.isArray(query) ? query.map((one) => ({ query: one })) : { query };
      const response = await fetch(url, {
        method: 'POST',
        headers: { 'content-type': 'application/json', ...headers },
        body: JSON.stringify(body),
      });
      return response.json();
    };
  }

  const ann = { authorization: 'ann', 'x-tenant': 'acme' };
  let ask, askBare;
  beforeAll(async () => {
    ask = await serve([tenancy()], { fieldResolverEnhancers: ['interceptors'] });
    askBare = await serve([]);
  });
  afterAll(() => Promise.all(apps.map((app) => app.close())));

  it('gives each of many concurrent requests its own principal, tenant and DI context', async () => {
    const callers = Array.from({ length: 10 }, (_, n) =>
      n % 2 ? ['ann', 'acme'] : ['bob', 'globex'],
    );
    const replies = await Promise.all(
      callers.map(([user, tenant], n) =>
        ask('{ plain { caller correlationId request visit nested { caller } } }', {
          authorization: user,
          'x-tenant': tenant,
          'x-correlation-id': `call-${n}`,
        }),
      ),
    );
    expect(replies.map(({ data }) => data.plain)).toMatchObject(
      callers.map(([user, tenant], n) => ({
        caller: `${user}@${tenant}`,
        correlationId: `call-${n}`,
        request: user,
        nested: { caller: `${user}@${tenant}` },
      })),
    );
    expect(new Set(replies.map(({ data }) => data.plain.visit)).size).toBe(10);
  });

  it.each([
    ['with tenancy', () => ask, 'ann@acme'],
    ['with no add-on and no field interceptors', () => askBare, 'ann@undefined'],
  ])(
    'shares one DI context between resolvers, fields and handlers, %s',
    async (_, client, caller) => {
      for (const query of [
        '{ plain { visit nested { caller visit } } scoped { visit own } }',
        '{ scoped { visit own } plain { visit nested { caller visit } } }',
      ]) {
        const { data } = await client()(query, ann);
        const visit = data.scoped.own;
        expect(data).toEqual({
          plain: { visit, nested: { caller, visit } },
          scoped: { visit, own: visit },
        });
      }
    },
  );

  it('gives each operation of a batch the DI context that Nest gives it', async () => {
    const query = '{ scoped { visit own correlationId } }';
    const [first, second] = (await ask([query, query], ann)).map(({ data }) => data.scoped);
    expect([first.visit, second.visit]).toEqual([first.own, second.own]);
    expect(second.visit).not.toBe(first.visit);
    expect(second.correlationId).toBe(first.correlationId);
  });

  it('refuses a field that has no tenant because fields run no interceptor', async () => {
    const client = await serve([tenancy()]);
    const { data, errors } = await client('{ plain { caller nested { caller } } }', ann);
    expect(data.plain).toEqual({ caller: 'ann@acme', nested: null });
    expect(errors[0].extensions.originalError.code).toBe('MISSING_TENANT');
  });

  it('shows a refusal by its public text and code', async () => {
    const { errors } = await ask('{ plain { caller } }', { ...ann, authorization: 'eve' });
    const message = 'You are not allowed to do this.';
    expect(errors).toEqual([
      {
        message,
        locations: expect.anything(),
        path: ['plain'],
        extensions: {
          code: 'FORBIDDEN',
          originalError: { statusCode: 403, error: 'Forbidden', code: 'FORBIDDEN', message },
        },
      },
    ]);
  });

  it("refuses another's tenant, and no tenant, without naming a class", async () => {
    const foreign = await ask('{ plain { caller } }', { ...ann, 'x-tenant': 'globex' });
    const none = await ask('{ plain { caller } }', { authorization: 'ann' });
    expect(foreign.errors[0].extensions.code).toBe('FORBIDDEN');
    expect(none.errors[0]).toMatchObject({
      message: 'This request needs a tenant.',
      extensions: { code: 'BAD_REQUEST' },
    });
    expect(JSON.stringify([foreign, none])).not.toMatch(/Describe|Access\b/);
  });

  it('shows what is invalid by field, and leaves other errors to the server', async () => {
    const { errors } = await ask(
      '{ a: plain(word: "x") { caller } b: plain(word: "crash") { caller } }',
      ann,
    );
    expect(errors.find(({ path }) => path[0] === 'a').extensions).toMatchObject({
      code: 'BAD_REQUEST',
      originalError: {
        code: 'VALIDATION_FAILED',
        errors: { word: [expect.stringMatching(/2 char/)] },
      },
    });
    expect(errors.find(({ path }) => path[0] === 'b')).toMatchObject({
      message: 'disk full',
      extensions: { code: 'INTERNAL_SERVER_ERROR' },
    });
  });
});

describe('a microservice', () => {
  class Peek {}
  @QueryHandler(Peek)
  @WithoutTenant()
  class PeekHandler {
    constructor(
      private readonly context: MediatorContext,
      private readonly visit: Visit,
    ) {}

    handle() {
      return { principal: this.context.principal?.id, visit: this.visit.id };
    }
  }

  // The filter of docs/graphql-and-microservices.md.
  @Catch(HttpException)
  class HttpErrorsOverRpc {
    catch(error: HttpException) {
      return throwError(() => error.getResponse());
    }
  }

  @Injectable()
  class Heard extends ReplaySubject {}

  @Controller()
  @UseGuards(Authentication)
  class PlainController {
    constructor(
      private readonly mediator: Mediator,
      private readonly heard: Heard,
    ) {}

    @MessagePattern('plain')
    plain(@Payload() { word }) {
      return Promise.all([this.mediator.send(new Describe(word)), this.mediator.send(new Peek())]);
    }

    @MessagePattern('filtered')
    @UseFilters(HttpErrorsOverRpc)
    filtered(@Payload() { word }) {
      return this.mediator.send(new Describe(word));
    }

    @EventPattern('happened')
    async happened() {
      this.heard.next(await this.mediator.send(new Peek()));
    }
  }

  @Controller()
  @UseGuards(Authentication)
  class ScopedController {
    constructor(
      private readonly mediator: Mediator,
      private readonly visit: Visit,
      private readonly heard: Heard,
    ) {}

    @MessagePattern('scoped')
    async scoped() {
      return { ...(await this.mediator.send(new Peek())), own: this.visit.id };
    }

    @EventPattern('happened')
    async happened() {
      this.heard.next(await this.scoped());
    }
  }

  const closing = [];
  async function serve(imports, hybridOptions?) {
    const module = await Test.createTestingModule({
      imports: [MediatorModule, ...imports],
      controllers: [ScopedController, PlainController],
      providers: [DescribeHandler, PeekHandler, Visit, Heard],
    }).compile();
    const tcp = {
      transport: Transport.TCP,
      options: { host: '127.0.0.1', port: 0 },
      logger: false,
    };
    const app = hybridOptions && module.createNestApplication({ logger: false });
    const service = app
      ? app.connectMicroservice(tcp, hybridOptions)
      : module.createNestMicroservice(tcp);
    await app?.init();
    await service.listen();
    const { port } = service.unwrap().address();
    const client = ClientProxyFactory.create({ ...tcp, options: { ...tcp.options, port } });
    closing.push(client, app ?? service);
    const send = (pattern, data) => firstValueFrom(client.send(pattern, data));
    return { module, client, send };
  }
  afterAll(async () => {
    for (const item of closing) await item.close();
  });

  const ann = { token: 'ann', tenant: 'acme' };

  describe.each([
    ['on its own', undefined],
    ['in a hybrid app that passes on its configuration', { inheritAppConfig: true }],
  ])('with tenancy, %s', (_, hybridOptions) => {
    let send;
    beforeAll(async () => ({ send } = await serve([tenancy()], hybridOptions)));

    it('gives each message on one connection its own principal, tenant and DI context', async () => {
      const callers = Array.from({ length: 10 }, (_, n) =>
        n % 2 ? ann : { token: 'bob', tenant: 'globex' },
      );
      const replies = await Promise.all(callers.map((data) => send('plain', data)));
      expect(replies).toMatchObject(
        callers.map(({ token, tenant }, n) => [
          { caller: `${token}@${tenant}`, request: token },
          { visit: replies[n][0].visit },
        ]),
      );
      expect(new Set(replies.map(([{ visit }]) => visit)).size).toBe(10);
      expect(new Set(replies.map(([{ correlationId }]) => correlationId)).size).toBe(10);
    });

    it("resolves a handler in a scoped controller's own DI context", async () => {
      const { visit, own } = await send('scoped', ann);
      expect([typeof own, visit]).toEqual(['number', own]);
    });

    it('hides every error by default, and shows the public body through a filter', async () => {
      const hidden = { status: 'error', message: 'Internal server error' };
      await expect(send('plain', { ...ann, word: 'x' })).rejects.toEqual(hidden);
      await expect(send('filtered', { ...ann, word: 'crash' })).rejects.toEqual(hidden);
      await expect(send('filtered', { ...ann, word: 'x' })).rejects.toMatchObject({
        code: 'VALIDATION_FAILED',
        errors: { word: [expect.any(String)] },
      });
      await expect(send('filtered', { ...ann, token: 'eve' })).rejects.toEqual({
        statusCode: 403,
        error: 'Forbidden',
        code: 'FORBIDDEN',
        message: 'You are not allowed to do this.',
      });
      await expect(send('filtered', { ...ann, tenant: 'globex' })).rejects.toMatchObject({
        statusCode: 403,
      });
    });
  });

  it('opens the context in a hybrid app that passes nothing on, for each handler of an event too', async () => {
    const { module, client, send } = await serve([], {});
    const reply = await send('scoped', ann);
    expect(reply).toEqual({ principal: 'ann', visit: reply.own, own: expect.any(Number) });

    client.emit('happened', { token: 'bob' });
    const heard = await firstValueFrom(module.get(Heard).pipe(take(2), toArray()));
    const visit = heard.find(({ own }) => own).own;
    expect(heard).toMatchObject([
      { principal: 'bob', visit },
      { principal: 'bob', visit },
    ]);
    expect(module.get(ApplicationConfig).getGlobalInterceptors()).toEqual([]);
  });

  it("shares a durable controller's providers with handlers, apart for each tenant", async () => {
    @Injectable({ scope: Scope.REQUEST, durable: true })
    class Pool {
      readonly id = ++visits;
    }
    class WhichPool {}
    @QueryHandler(WhichPool)
    class WhichPoolHandler {
      constructor(private readonly pool: Pool) {}

      handle() {
        return this.pool.id;
      }
    }
    @Controller()
    class DurableController {
      constructor(
        private readonly mediator: Mediator,
        private readonly pool: Pool,
      ) {}

      @MessagePattern('pools')
      async pools() {
        return [this.pool.id, await this.mediator.send(new WhichPool())];
      }
    }
    @Module({ controllers: [DurableController], providers: [Pool, WhichPoolHandler] })
    class PoolModule {}

    const trees = { acme: ContextIdFactory.create(), globex: ContextIdFactory.create() };
    ContextIdFactory.apply({
      attach: (own, request) => ({
        resolve: ({ isTreeDurable }) => (isTreeDurable ? trees[request.getData().tenant] : own),
        payload: { tenant: request.getData().tenant },
      }),
    });
    try {
      const { send } = await serve([PoolModule]);
      const [acme, inHandler] = await send('pools', ann);
      expect(inHandler).toBe(acme);
      expect(await send('pools', ann)).toEqual([acme, acme]);
      expect(await send('pools', { tenant: 'globex' })).toEqual([acme + 1, acme + 1]);
    } finally {
      ContextIdFactory.apply(undefined);
    }
  });

  it('refuses work for a tenant where a hybrid app keeps its interceptors to itself', async () => {
    const { send } = await serve([tenancy()], {});
    await expect(send('filtered', ann)).rejects.toMatchObject({ code: 'MISSING_TENANT' });
  });
});

it('adds no interceptor to a plain HTTP app', async () => {
  @Controller()
  class Home {
    @Get()
    home() {}
  }
  const module = await Test.createTestingModule({
    imports: [MediatorModule],
    controllers: [Home],
  }).compile();
  const app = await module.createNestApplication({ logger: false }).init();
  expect(app.get(ApplicationConfig).getGlobalInterceptors()).toEqual([]);
  await app.close();
});
