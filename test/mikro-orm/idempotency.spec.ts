import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { EntityManager } from '@mikro-orm/postgresql';
import { Body, Controller, type INestApplication, Post } from '@nestjs/common';
import {
  buildMessage,
  Command,
  CommandHandler,
  Mediator,
  MediatorContext,
  MessageName,
  UnreadablePayloadError,
  UnstorablePayloadError,
} from 'nestjs-mediator';
import {
  IdempotencyConflictError,
  idempotencySql,
  Idempotent,
  InvalidIdempotencyKeyError,
} from 'nestjs-mediator/mikro-orm';
import {
  command,
  compile,
  type Database,
  gate,
  partsOf,
  prepareDatabase,
  startApp,
  until,
} from './app.js';
import { entities, Project } from './entities.js';

class Receipt {
  constructor(
    readonly id: string,
    readonly at: Date,
    readonly totals: Map<string, bigint>,
  ) {}
}

@MessageName('projects.create')
class CreateProject extends Command<any> {
  constructor(
    readonly key: any,
    readonly details: Record<string, unknown>,
  ) {
    super();
  }
}

@MessageName('projects.post')
class PostProject extends Command<any> {
  constructor(readonly details: Record<string, unknown>) {
    super();
  }
}

@MessageName('projects.stamp')
class StampProject extends CreateProject {
  requestId = randomUUID();
  limit = 20;
}

let runs: number;
let before: () => unknown;

class Creates {
  async handle({ details }: CreateProject | PostProject) {
    runs++;
    const { id } = app.em.create(Project, { name: String(details.name) });
    return (await before()) ?? new Receipt(id, new Date(), new Map([['cents', 10n]]));
  }
}

@CommandHandler(CreateProject)
@Idempotent((command: CreateProject) => command.key, { classes: { receipt: Receipt } })
class CreateProjectHandler extends Creates {}

@CommandHandler(StampProject)
@Idempotent((command: StampProject) => command.key, { classes: [Receipt] })
class StampProjectHandler extends Creates {}

@CommandHandler(PostProject)
@Idempotent(undefined, { classes: [Receipt] })
class PostProjectHandler extends Creates {}

@Controller()
class ProjectsController {
  constructor(
    private readonly mediator: Mediator,
    private readonly context: MediatorContext,
  ) {}

  @Post()
  async create(@Body() details: any) {
    const { id } = await this.context.run({ tenant: { id: 'a' } }, () =>
      this.mediator.send(new PostProject(details)),
    );
    return { id };
  }
}

const Do = command();
const providers = [CreateProjectHandler, PostProjectHandler, StampProjectHandler, Do.Handler];

let db: Database;
let app: ReturnType<typeof partsOf>;
let http: INestApplication;

const send = (message: object, tenant = 'a', principal = 'ann'): Promise<any> =>
  app.context.run({ tenant: { id: tenant }, principal: { id: principal } }, () =>
    app.mediator.send(message),
  );
const create = (key: unknown, details: Record<string, unknown> = { name: 'one' }) =>
  new CreateProject(key, details);
const post = async (name: string, headers = {}) => {
  const init = {
    method: 'POST',
    headers: { 'content-type': 'application/json', ...headers },
    body: JSON.stringify({ name }),
  };
  const response = await fetch(await http.getUrl(), init);
  return { status: response.status, body: await response.json() };
};

beforeAll(async () => {
  db = await prepareDatabase(entities);
  const module = await compile(db, {
    providers,
    controllers: [ProjectsController],
    orm: { pool: { max: 5 } },
  });
  app = partsOf(module);
  http = module.createNestApplication();
  await http.listen(0, '127.0.0.1');
});
afterAll(async () => {
  await http.close();
  await db.drop();
});
beforeEach(async () => {
  runs = 0;
  before = () => {};
  await db.sql('delete from project; delete from mediator.idempotency');
});

it('matches a record of the sent fields alone, whatever defaults a bound command gets', async () => {
  const sent = { key: 'k', details: { name: 'one' } };
  const first = await send(Object.assign(Object.create(StampProject.prototype), sent));
  expect([await send(buildMessage(StampProject, sent)), runs]).toEqual([first, 1]);
  await expect(send(buildMessage(StampProject, { ...sent, limit: 5 }))).rejects.toThrow(
    IdempotencyConflictError,
  );
});

it('runs once for 20 concurrent requests with one key, and gives all of them its result', async () => {
  const others = gate();
  before = () => others.opened;
  const responses = Promise.all(
    Array.from({ length: 20 }, () => post('one', { 'Idempotency-Key': 'k' })),
  );
  const pool = await app.module.get(EntityManager).getConnection().getNativeClient();
  await until(() => pool.waitingCount === 15);
  others.open();

  const results = await responses;
  const rows = await db.sql('select id from project');
  expect([runs, rows.length]).toEqual([1, 1]);
  expect(results).toEqual(Array(20).fill({ status: 201, body: rows[0] }));
});

it('answers another payload with 409 and an unusable key with 400, and runs a request with none', async () => {
  await post('one', { 'Idempotency-Key': 'k' });
  expect(await post('two', { 'Idempotency-Key': 'k' })).toMatchObject({
    status: 409,
    body: { code: 'IDEMPOTENCY_CONFLICT' },
  });
  for (const key of ['', 'k'.repeat(256)])
    expect((await post('one', { 'Idempotency-Key': key })).status).toBe(400);
  await expect(send(create(7))).rejects.toThrow(InvalidIdempotencyKeyError);
  await post('one');
  await post('one');
  expect(runs).toBe(3);
});

it('replays the same types, whatever the order of the fields', async () => {
  const key = "'; --\0".padEnd(255, 'k');
  const first = await send(create(key, { name: 'one', size: 1 }));
  expect(await send(create(key, { size: 1, name: 'one' }))).toStrictEqual(first);
  await expect(send(create(key, { size: 2, name: 'one' }))).rejects.toThrow(
    IdempotencyConflictError,
  );
  expect(runs).toBe(1);
});

it('keeps the keys of tenants and principals apart, and out of reach of their SQL', async () => {
  const results = [
    await send(create('k')),
    await send(create('k'), 'b'),
    await send(create('k'), 'a', 'bob'),
  ];
  expect(new Set(results.map(({ id }) => id)).size).toBe(3);
  await expect(
    send(Do(() => app.em.execute('select * from mediator.idempotency'))),
  ).rejects.toThrow('permission denied');
});

it('frees the key when the command fails, or its caller does, or its result cannot be stored', async () => {
  await expect(
    send(Do(() => send(create('k')).then(() => Promise.reject(new Error('outer'))))),
  ).rejects.toThrow('outer');
  before = () => Promise.reject(new Error('own'));
  await expect(send(create('k'))).rejects.toThrow('own');
  before = () => new (class Unlisted {})();
  await expect(send(create('k'))).rejects.toThrow(UnstorablePayloadError);
  await expect(send(create('k'))).rejects.toThrow('@Idempotent(key, { classes })');
  before = () => 'x'.repeat(300_000);
  await expect(send(create('k'))).rejects.toMatchObject({ status: 413 });
  before = () => {};
  await send(create('k'));
  expect([runs, (await db.sql('select from project')).length]).toEqual([6, 1]);
});

it('keeps a key for the retention, then runs again, and prunes what has expired', async () => {
  await send(create('old'));
  await send(create('new'));
  expect(
    await db.sql(
      "select from mediator.idempotency where expires_at - now() between '23:59' and '24:00'",
    ),
  ).toHaveLength(2);
  await db.sql('update mediator.idempotency set expires_at = now()');
  await send(create('new', { name: 'two' }));
  expect(runs).toBe(3);

  const restarted = await startApp(db, { providers });
  await until(async () => (await db.sql('select from mediator.idempotency')).length === 1);
  await restarted.close();
  await send(create('new', { name: 'two' }));
  expect(runs).toBe(3);
});

it('makes its table when two apps start at once, as its migration would', async () => {
  const columns = () =>
    db.sql(
      "select column_name, data_type from information_schema.columns where table_schema = 'mediator' order by 1",
    );
  await db.sql('drop schema mediator cascade');
  for (const statement of idempotencySql()) await db.sql(statement);
  const migrated = await columns();
  await db.sql('drop schema mediator cascade');
  for (const started of await Promise.all([
    startApp(db, { providers }),
    startApp(db, { providers }),
  ]))
    await started.close();
  expect(await columns()).toEqual(migrated);
});

it('reads a row of format version 1, and does not run again over one of a later format', async () => {
  const message = create('fixture', { name: 'one', due: new Date(0), tags: new Set(['x']) });
  const row = JSON.parse(readFileSync(new URL('idempotency-v1.json', import.meta.url), 'utf8'));
  await db.sql("insert into mediator.idempotency values ($1, $2, $3, $4, 'infinity')", [
    row.key,
    row.format,
    row.fingerprint,
    row.result,
  ]);
  expect(await send(message)).toStrictEqual(
    new Receipt('stored', new Date(1000), new Map([['cents', 10n]])),
  );
  await db.sql('update mediator.idempotency set format = 2');
  await expect(send(message)).rejects.toThrow(UnreadablePayloadError);
  expect(runs).toBe(0);
});
