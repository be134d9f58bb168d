import { AsyncLocalStorage } from 'node:async_hooks';
import { jest } from '@jest/globals';
import { EntityManager } from '@mikro-orm/postgresql';
import { Injectable, Logger } from '@nestjs/common';
import { MissingTenantError, Pipeline, QueryHandler, Retry } from 'nestjs-mediator';
import { Cached, InvalidatesCache, QueryCacheModule } from 'nestjs-mediator/cache';
import { InTransaction, TenantScope, WithoutTransaction } from 'nestjs-mediator/mikro-orm';
import {
  type App,
  command,
  type Database,
  prepareDatabase,
  query,
  startApp,
} from '../mikro-orm/app.js';
import { entities, Project, Task } from '../mikro-orm/entities.js';

class ListNames {}
class ListTasks {}
class GetName {}

@QueryHandler([ListNames, ListTasks, GetName])
@Cached({ ttl: 60_000, tags: 'projects' })
class ListHandler {
  constructor(private readonly em: EntityManager) {}
  async handle(message: object) {
    if (message instanceof GetName) return (await this.em.findOneOrFail(Project, 'd1')).name;
    if (message instanceof ListTasks) return this.em.findAll(Task);
    return (await this.em.findAll(Project)).map(({ name }) => name);
  }
}

class CountProjects {}

const counting = { runs: 0, before: async () => {}, after: async () => {} };

@Injectable()
class Around {
  async handle(message: unknown, next: any) {
    await counting.before();
    const reply = await next(message);
    await counting.after();
    return reply;
  }
}

@QueryHandler(CountProjects)
@Cached({ ttl: 60_000, tags: 'projects' })
@InTransaction({ isolation: 'repeatable read' })
@Pipeline(Around)
class CountHandler {
  constructor(private readonly em: EntityManager) {}
  handle() {
    counting.runs++;
    return this.em.count(Project);
  }
}

const Do = command(InTransaction({ isolation: 'repeatable read' }), InvalidatesCache('projects'));
const Ask = query();
const AskAgain = query(Retry({ backoff: 0 }));
const Write = command(WithoutTransaction(), InvalidatesCache('projects'));

let db: Database;
let app: App;
beforeAll(async () => {
  db = await prepareDatabase(entities);
  app = await startApp(db, {
    imports: [QueryCacheModule.forRoot()],
    providers: [
      ListHandler,
      CountHandler,
      Do.Handler,
      Write.Handler,
      Ask.Handler,
      AskAgain.Handler,
    ],
  });
});
afterAll(async () => {
  await app.close();
  await db.drop();
});
afterEach(() => void jest.restoreAllMocks());

const as = (id: string, message: object) =>
  app.context.run({ tenant: { id } }, () => app.mediator.send(message));

it('invalidates after the flush of a command that has no transaction', async () => {
  const elsewhere = AsyncLocalStorage.snapshot();
  const during: unknown[] = [];
  app.orm.em.getEventManager().registerSubscriber({
    async beforeFlush() {
      if (during.length === 0) during.push(await elsewhere(() => as('a', new ListNames())));
    },
  });
  await as(
    'a',
    Write(() => void app.em.create(Project, { name: 'new' })),
  );
  expect(during).toEqual([[]]);
  expect(await as('a', new ListNames())).toEqual(['new']);
});

it('keeps a reply that was read across tenants from a caller with no tenant', async () => {
  await db.sql("insert into project (id, tenant_id, name) values ('b1', 'b', 'secret')");
  const ask = () => app.mediator.send(new ListNames());
  expect(await app.module.get(TenantScope).acrossTenants(ask)).toContain('secret');
  await expect(ask()).rejects.toThrow(MissingTenantError);
});

it('does not answer with a copy of entities that would make up their relations', async () => {
  const warn = jest.spyOn(Logger.prototype, 'warn').mockImplementation(() => {});
  await db.sql("insert into project (id, tenant_id, name) values ('c1', 'c', 'p')");
  await db.sql("insert into task (id, tenant_id, name, project_id) values ('t1', 'c', 't', 'c1')");
  for (const _ of ['first', 'again']) {
    expect(JSON.parse(JSON.stringify(await as('c', new ListTasks())))).toEqual([
      { id: 't1', tenantId: 'c', name: 't', project: 'c1' },
    ]);
  }
  expect(warn.mock.calls).toEqual([[expect.stringContaining('ListTasks ran uncached')]]);
});

it("does not store what it finds in its caller's identity map", async () => {
  await db.sql("insert into project (id, tenant_id, name) values ('d1', 'd', 'stored')");
  const nested = Ask(async () => {
    (await app.em.findOneOrFail(Project, 'd1')).name = 'never saved';
    return app.mediator.send(new GetName());
  });
  expect([await as('d', nested), await as('d', new GetName())]).toEqual(['stored', 'stored']);
});

it('reads anew in each attempt of a query', async () => {
  await db.sql("insert into project (id, tenant_id, name) values ('e1', 'e', 'pending')");
  const wait = AskAgain(async () => {
    const { name } = await app.em.findOneOrFail(Project, 'e1');
    if (name === 'done') return name;
    await db.sql("update project set name = 'done' where id = 'e1'");
    throw new Error('Not yet.');
  });
  expect(await as('e', wait)).toBe('done');
});

describe('a cached query with a transaction of its own', () => {
  const count = (id: string) => as(id, new CountProjects());
  const add = (id: string) =>
    as(
      id,
      Do(() => void app.em.create(Project, { name: 'x' })),
    );
  const once = (step: 'before' | 'after', work: () => Promise<unknown>) => {
    counting[step] = async () => {
      counting[step] = async () => {};
      await work();
    };
  };
  beforeEach(() => void (counting.runs = 0));

  it('runs once until it is invalidated', async () => {
    expect([await count('f'), await count('f'), counting.runs]).toEqual([0, 0, 1]);
    await add('f');
    expect([await count('f'), await count('f'), counting.runs]).toEqual([1, 1, 2]);
  });

  it("is not cached in its caller's transaction", async () => {
    expect(await count('g')).toBe(0);
    const undone = Do(async () => {
      await app.em.insert(Project, { id: 'g1', name: 'x' });
      throw new Error(`saw ${String(await app.mediator.send(new CountProjects()))}`);
    });
    await expect(as('g', undone)).rejects.toThrow('saw 1');
    expect(await count('g')).toBe(0);
  });

  it('does not store what a snapshot from before an invalidation shows', async () => {
    const elsewhere = AsyncLocalStorage.snapshot();
    once('before', () => app.em.count(Project).then(() => elsewhere(() => add('h'))));
    expect([await count('h'), await count('h')]).toEqual([0, 1]);
  });

  it('does not store what it read in a transaction that rolled back', async () => {
    once('before', () => app.em.insert(Project, { id: 'i1', name: 'x' }));
    once('after', () => Promise.reject(new Error('undo')));
    await expect(count('i')).rejects.toThrow('undo');
    expect(await count('i')).toBe(0);
  });
});
