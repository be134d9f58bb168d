import { Agent, request as httpRequest } from 'node:http';
import type { AddressInfo } from 'node:net';
import { EntityManager } from '@mikro-orm/postgresql';
import { ApolloDriver } from '@nestjs/apollo';
import {
  Body,
  Controller,
  Get,
  type INestApplication,
  Injectable,
  Post,
  ValidationPipe,
} from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { GraphQLModule, Query as Field, Resolver } from '@nestjs/graphql';
import {
  ClientProxyFactory,
  KafkaContext,
  MessagePattern,
  MqttContext,
  NatsContext,
  RmqContext,
  Transport,
} from '@nestjs/microservices';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Test } from '@nestjs/testing';
import { Mediator, MediatorContext, MediatorModule, MissingTenantError } from 'nestjs-mediator';
import { FromEntity } from 'nestjs-mediator/mikro-orm';
import {
  fromHeader,
  fromParam,
  fromPayload,
  fromQuery,
  fromSession,
  fromSubdomain,
  InvalidTenantIdError,
  TenancyModule,
  type TenantAccess,
  type TenantRequest,
  WithoutTenant,
} from 'nestjs-mediator/tenancy';
import { firstValueFrom } from 'rxjs';
import {
  command,
  compile,
  type Database,
  event,
  prepareDatabase,
  query,
} from '../mikro-orm/app.js';
import { entities, Project, Workspace } from '../mikro-orm/entities.js';

const Do = command();
const Ask = query();
const Anywhere = query(WithoutTenant());
const Happened = event({});

/** A user belongs to the tenants in their name: "a+b" to a, the default, and to b. */
@Injectable()
class Membership implements TenantAccess<{ id: string }> {
  constructor(private readonly em: EntityManager) {}

  async resolve({ requestedId, user }: TenantRequest<{ id: string }>) {
    if (user?.id === 'by-uuid') await this.em.count(Workspace, { id: requestedId });
    if (user?.id === 'broken') return { tenant: {} as never };
    const id = user?.id.split('+').find((own) => own === (requestedId ?? own));
    return id
      ? { tenant: { id }, principal: { id: user!.id, permissions: [`member of ${id}`] } }
      : undefined;
  }
}

const authenticate = {
  canActivate(host: any) {
    const request = {
      http: host.getArgByIndex(0),
      graphql: host.getArgByIndex(2)?.req,
      rpc: host.getArgByIndex(1),
    }[host.getType() as string];
    const id = request.headers?.['x-user'] ?? host.getArgByIndex(0)?.user;
    if (id) request.user = { id };
    return true;
  },
};

@Controller()
class Routes {
  constructor(
    private readonly mediator: Mediator,
    private readonly context: MediatorContext,
    private readonly em: EntityManager,
  ) {}

  @Get(['who', 'in/:tenant/who'])
  who() {
    return this.mediator.send(
      Ask(() => ({
        tenant: this.context.tenant?.id,
        permissions: this.context.principal?.permissions,
      })),
    );
  }

  @Get('open')
  open() {
    return this.mediator.send(Anywhere(() => ({ tenant: this.context.tenant?.id ?? null })));
  }

  @Get('health')
  @WithoutTenant()
  health() {
    return { tenant: this.context.tenant?.id ?? null };
  }

  @Get('projects/:id')
  project(@FromEntity(Project, 'id') project: Project) {
    return { name: project.name };
  }

  @Get('named/:name')
  named(@FromEntity(Project, 'name', { property: 'name' }) project: Project) {
    return { id: project.id };
  }

  @Get('workspaces/:id')
  workspace(@FromEntity(Workspace) workspace: Workspace) {
    return workspace;
  }

  @Get('owners')
  owners() {
    return this.mediator.send(
      Ask(() => this.em.execute('select distinct tenant_id, name from project')),
    );
  }

  @Post('projects')
  create(@Body() { name, fail }: any) {
    return this.mediator.send(
      Do(async () => {
        await this.mediator.send(Do(() => this.em.create(Project, { name })));
        if (fail) throw new MissingTenantError('Undone on purpose.');
        return this.mediator.send(
          Ask(() => this.em.execute('select distinct tenant_id, name from project')),
        );
      }),
    );
  }
}

@Controller()
@Resolver()
class OtherTransports {
  constructor(
    private readonly mediator: Mediator,
    private readonly em: EntityManager,
  ) {}

  @MessagePattern('names')
  @Field(() => [String])
  names() {
    return this.mediator.send(
      Ask(async () => (await this.em.find(Project, {})).map(({ name }) => name)),
    );
  }
}

const tenancy = () =>
  TenancyModule.forRoot({
    sources: [
      fromParam('tenant'),
      fromHeader('X-Workspace-ID'),
      fromQuery('workspace_id'),
      fromSubdomain('example.test'),
      fromPayload('workspace'),
    ],
    access: Membership,
  });
const providers = [
  Do.Handler,
  Ask.Handler,
  Anywhere.Handler,
  Happened.Handler,
  { provide: APP_GUARD, useValue: authenticate },
];
const agent = new Agent({ keepAlive: true, maxSockets: 100 });

let db: Database;
let app: INestApplication;

function call(path: string, headers: Record<string, string | string[]> = {}, body?: object) {
  const { port } = app.getHttpServer().address() as AddressInfo;
  const options = {
    host: '127.0.0.1',
    port,
    path,
    agent,
    method: body ? 'POST' : 'GET',
    headers: { 'content-type': 'application/json', ...headers },
  };
  return new Promise<{ status: number; body: any }>((resolve, reject) => {
    httpRequest(options, async (response) => {
      resolve({
        status: response.statusCode!,
        body: JSON.parse((await response.toArray()).join('')),
      });
    })
      .on('error', reject)
      .end(body && JSON.stringify(body));
  });
}

beforeAll(async () => {
  db = await prepareDatabase(entities);
  await db.sql(
    "insert into project (id, tenant_id, name) values ('pa', 'a', 'A'), ('pb', 'b', 'B')",
  );
});
afterAll(() => {
  agent.destroy();
  return db.drop();
});

describe.each([
  ['Express', ExpressAdapter],
  ['Fastify', FastifyAdapter],
])('on %s', (name, Adapter) => {
  beforeAll(async () => {
    const module = await compile(db, {
      imports: [tenancy()],
      providers,
      controllers: [Routes],
      orm: { pool: { max: 5 } },
    });
    app = module.createNestApplication(new Adapter(), { logger: false });
    app.useGlobalPipes(new ValidationPipe({ transform: true }));
    await app.listen(0, '127.0.0.1');
  });
  afterAll(() => app.close());
  const member = { 'x-user': 'a+b' };

  it.each([
    ["the user's default", '/who', {}, 'a'],
    ['a header', '/who', { 'x-workspace-id': 'b' }, 'b'],
    ['the query', '/who?workspace_id=b', {}, 'b'],
    ['the path', '/in/b/who', {}, 'b'],
    ['a subdomain', '/who', { host: 'B.example.test:3000' }, 'b'],
    ['no ignored subdomain', '/who', { host: 'www.example.test' }, 'a'],
    ['no other domain', '/who', { host: 'b.notexample.test' }, 'a'],
    ['the first source', '/who?workspace_id=a', { 'x-workspace-id': 'b' }, 'b'],
  ])('takes %s, with the principal that was granted', async (_name, path, headers, tenant) => {
    expect(await call(path, { ...member, ...headers })).toEqual({
      status: 200,
      body: { tenant, permissions: [`member of ${tenant}`] },
    });
  });

  it('answers a non-member with 403, and tries no later source and no default', async () => {
    for (const user of [member, {}]) {
      expect(await call('/open?workspace_id=a', { ...user, 'x-workspace-id': 'c' })).toEqual({
        status: 403,
        body: {
          statusCode: 403,
          error: 'Forbidden',
          code: 'TENANT_ACCESS_DENIED',
          message: 'You have no access to this tenant.',
        },
      });
    }
  });

  it.each([
    ['an empty header', '/who?workspace_id=a', { 'x-workspace-id': '' }],
    ['a blank header', '/who', { 'x-workspace-id': ' ' }],
    ['a malformed header', '/who', { 'x-workspace-id': "a' or '1'='1" }],
    ['a wildcard', '/who', { 'x-workspace-id': '*' }],
    ['a long header', '/who', { 'x-workspace-id': 'a'.repeat(129) }],
    ['a list', '/who', { 'x-workspace-id': 'a,b' }],
    ['a repeated header', '/who', { 'x-workspace-id': ['a', 'b'] }],
    ['the same header twice', '/who', { 'x-workspace-id': ['a', 'a'] }],
    ['an empty parameter', '/who?workspace_id=', {}],
    ['a repeated parameter', '/who?workspace_id=a&workspace_id=b', {}],
    ['a NUL', '/who?workspace_id=a%00', {}],
    ['two subdomains', '/who', { host: 'a.b.example.test' }],
    [
      "an id that the app's column cannot hold",
      '/who',
      { 'x-user': 'by-uuid', 'x-workspace-id': 'not-a-uuid' },
    ],
  ])('answers %s with 400', async (_name, path, headers) => {
    expect(await call(path, { ...member, ...headers })).toMatchObject({
      status: 400,
      body: { code: 'INVALID_TENANT_ID' },
    });
  });

  it('lets a request with no tenant reach only what needs none', async () => {
    expect(await call('/who')).toMatchObject({
      status: 400,
      body: { code: 'MISSING_TENANT', message: 'This request needs a tenant.' },
    });
    expect(await call('/open')).toEqual({ status: 200, body: { tenant: null } });
    expect(await call('/open', member)).toEqual({ status: 200, body: { tenant: 'a' } });
    expect(await call('/health', { ...member, 'x-workspace-id': '' })).toEqual({
      status: 200,
      body: { tenant: null },
    });
    expect((await call('/open', { 'x-user': 'broken' })).status).toBe(500);
    await expect(app.get(Mediator).send(Do(() => {}))).rejects.toThrow('@WithoutTenant()');
    expect([...(await app.get(Mediator).publish(Happened(() => 'ran'))).values()]).toEqual(['ran']);
  });

  it("binds an entity of the tenant's, and answers any other id with 404", async () => {
    expect(await call('/projects/pa', member)).toEqual({ status: 200, body: { name: 'A' } });
    expect(await call('/named/A', member)).toEqual({ status: 200, body: { id: 'pa' } });
    for (const path of [
      '/projects/pb',
      '/projects/none',
      '/projects/p%00',
      '/named/B',
      '/workspaces/not-a-uuid',
    ]) {
      expect(await call(path, member)).toMatchObject({
        status: 404,
        body: { message: 'Not Found' },
      });
    }
  });

  const total = process.env.CI ? 10_000 : 550;
  it(`leaks nothing among ${total} interleaved requests from 50 tenants on a pool of 5`, async () => {
    const tenantOf = (index: number) => `${name}-${(index * 7) % 50}`;
    await db.sql(
      'insert into project select $1 || n, $1 || n, $1 || n from generate_series(0, 49) n',
      [`${name}-`],
    );
    const wrong: unknown[] = [];
    let next = 0;
    let created = 0;
    const client = async () => {
      for (let index = next++; index < total; index = next++) {
        const tenant = tenantOf(index);
        // 11 and 50 share no factor, so every tenant makes every kind of request.
        const kind = index % 11;
        const headers = {
          'x-user': `a+${tenant}`,
          'x-workspace-id': kind === 2 ? tenantOf(index + 1) : tenant,
        };
        const { status, body } = await (kind < 2
          ? call('/projects', headers, { name: tenant, fail: kind === 1 })
          : call('/owners', headers));
        if (status === 201) created++;
        const own =
          status >= 400 ||
          JSON.stringify(body) === JSON.stringify([{ tenant_id: tenant, name: tenant }]);
        if (status !== ([201, 400, 403][kind] ?? 200) || !own) wrong.push({ index, status, body });
      }
    };
    await Promise.all(Array.from({ length: 100 }, client));

    expect(wrong).toEqual([]);
    expect(
      await db.sql(
        'select count(*)::int, bool_and(name = tenant_id) as own from project where name like $1',
        [`${name}-%`],
      ),
    ).toEqual([{ count: 50 + created, own: true }]);
    const pool = await app.get(EntityManager).getConnection().getNativeClient();
    expect([pool.totalCount, pool.idleCount]).toEqual([5, 5]);
  }, 300_000);
});

describe('on other transports', () => {
  beforeAll(async () => {
    const graphql = GraphQLModule.forRoot({ driver: ApolloDriver, autoSchemaFile: true });
    const module = await compile(db, {
      imports: [tenancy(), graphql],
      providers: [...providers, OtherTransports],
      controllers: [OtherTransports],
    });
    app = module.createNestApplication({ logger: false });
    app.connectMicroservice(
      { transport: Transport.TCP, options: { host: '127.0.0.1', port: 0 } },
      { inheritAppConfig: true },
    );
    await app.startAllMicroservices();
    await app.listen(0, '127.0.0.1');
  });
  afterAll(() => app.close());

  it('serves GraphQL', async () => {
    const names = async (id: string) =>
      (await call('/graphql', { 'x-user': 'a+b', 'x-workspace-id': id }, { query: '{ names }' }))
        .body;
    expect(await Promise.all([names('a'), names('b')])).toEqual([
      { data: { names: ['A'] } },
      { data: { names: ['B'] } },
    ]);
    expect(await names('c')).toMatchObject({
      data: null,
      errors: [{ extensions: { code: 'FORBIDDEN' } }],
    });
  });

  it('serves a microservice', async () => {
    const { port } = app.getMicroservices()[0]!.unwrap<any>().address();
    const client = ClientProxyFactory.create({
      transport: Transport.TCP,
      options: { host: '127.0.0.1', port },
    });
    const names = (workspace: unknown) =>
      firstValueFrom(client.send('names', { user: 'a+b', workspace }));
    expect(await Promise.all([names('b'), names(undefined)])).toEqual([['B'], ['A']]);
    for (const refused of ['c', '', ['a'], { $ne: '' }])
      await expect(names(refused)).rejects.toBeDefined();
    await client.close();
  });

  it.each<[string, (values: string[]) => unknown]>([
    [
      'Kafka',
      (values) =>
        new KafkaContext([
          { headers: { 'X-Tenant': values.map((value) => Buffer.from(value)) } },
        ] as never),
    ],
    [
      'RabbitMQ',
      (values) => new RmqContext([{ properties: { headers: { 'x-tenant': values } } }] as never),
    ],
    [
      'MQTT',
      (values) =>
        new MqttContext(['topic', { properties: { userProperties: { 'x-tenant': values } } }]),
    ],
    [
      'NATS',
      (values) => new NatsContext(['subject', { keys: () => ['X-Tenant'], values: () => values }]),
    ],
    [
      'gRPC',
      (values) => ({
        getMap: () => ({}),
        get: (name: string) => (name === 'x-tenant' ? values : []),
      }),
    ],
  ])('reads a header of %s', (_name, carrier) => {
    expect([fromHeader('x-tenant')(carrier(['a'])), fromHeader('other')(carrier(['a']))]).toEqual([
      'a',
      undefined,
    ]);
    expect(() => fromHeader('x-tenant')(carrier(['a', 'b']))).toThrow(InvalidTenantIdError);
  });
});

it('reads a session, as an object or through get()', () => {
  const sessions = [{ tenant: 7 }, new Map([['tenant', 'a']]), {}, undefined];
  expect(sessions.map((session) => fromSession('tenant')({ session }))).toEqual([
    '7',
    'a',
    undefined,
    undefined,
  ]);
});

describe('the options', () => {
  const build = (options: object, extra: any[] = []) =>
    Test.createTestingModule({
      imports: [
        MediatorModule,
        TenancyModule.forRoot({ sources: [fromHeader('x-id')], ...options } as never),
      ],
      providers: extra,
      controllers: [Echo],
    }).compile();

  @Controller()
  class Echo {
    constructor(private readonly context: MediatorContext) {}
    @Get() tenant() {
      return this.context.tenant;
    }
  }

  it.each([
    ['uuid', '0b0e7c0e-6f0a-4c7e-9d56-0d8f6a1c2b3d'],
    [/^t\d+$/g, 't12'],
  ])(
    'keep an id that is not of the format %s from the listed access provider',
    async (idFormat, id) => {
      const asked: unknown[] = [];
      const useValue = {
        resolve: ({ requestedId }: TenantRequest) => (
          asked.push(requestedId),
          { tenant: { id: requestedId } }
        ),
      };
      app = (
        await build({ access: Membership, idFormat }, [{ provide: Membership, useValue }])
      ).createNestApplication();
      await app.listen(0, '127.0.0.1');
      const statuses = [];
      for (const sent of [id, id, `${id}x`])
        statuses.push((await call('/', { 'x-id': sent })).status);
      await app.close();
      expect([statuses, asked]).toEqual([
        [200, 200, 400],
        [id, id],
      ]);
    },
  );

  it('stop start-up when there is no access check', async () => {
    const module = await build({ sources: ['x-id'], idFormat: 'int' });
    await expect(module.init()).rejects.toThrow(/no `access` class[^]*`sources`[^]*`idFormat`/);
  });
});

it('takes a domain with a leading dot, and refuses one that no host could end in', () => {
  expect(fromSubdomain('.example.test')({ hostname: 'acme.example.test' })).toBe('acme');
  for (const domain of ['*.example.test', 'localhost:3000', 'https://example.test', undefined]) {
    expect(() => fromSubdomain(domain as string)).toThrow('no scheme, port or wildcard');
  }
});

it('names the controller whose @FromEntity got undefined', () => {
  class Looped {}
  expect(() => FromEntity(undefined)(Looped.prototype, 'show', 0)).toThrow(
    /^@FromEntity on Looped got undefined .* circular import/,
  );
});
