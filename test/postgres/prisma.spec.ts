import { createRequire } from 'node:module';
import { Injectable } from '@nestjs/common';
import { PrismaPg } from '@prisma/adapter-pg';
import { drizzle } from 'drizzle-orm/node-postgres';
import { CommandHandler, Retry } from 'nestjs-mediator';
import { CrossTenantWriteError, InTransaction } from 'nestjs-mediator/postgres';

import {
  A,
  type App,
  B,
  type Database,
  gate,
  leftOn,
  prepareDatabase,
  scripted,
  startApp,
  until,
} from './orms/app.js';
import { note } from './orms/drizzle.js';
import { POOL } from './orms/orm.js';
import { plainPg } from './orms/pg.js';
import { extendedPrisma, PRISMA, prisma as plainPrisma, PrismaService } from './orms/prisma.js';
import { Prisma, PrismaClient } from './prisma/client.js';

let database: Database;
let app: App;
let prisma: any;

const failure = new Error('on purpose');
const retried = scripted(CommandHandler, Retry(), InTransaction({ isolation: 'serializable' }));
const find = (id: string, client = prisma) =>
  client.note.findUnique({ where: { id } }).then((found) => found?.id ?? null);
const create = (id: string, client = prisma) => client.note.create({ data: { id } });
const owners = async () =>
  (await database.sql('select * from note order by id')).map((row) => `${row.id}:${row.tenant_id}`);

beforeAll(async () => {
  database = await prepareDatabase();
});
afterAll(() => database.drop());
beforeEach(async () => {
  await database.clear();
  await database.sql("insert into note values ('a', 'a', 'x'), ('b', 'b', 'x')");
});

it('has a generated client of the installed version', () => {
  expect(Prisma.prismaVersion.client).toBe(
    createRequire(import.meta.url)('@prisma/client/package.json').version,
  );
});

describe.each([plainPrisma, extendedPrisma])('$name', (orm) => {
  beforeAll(async () => {
    app = await startApp(orm, database, { providers: [retried.Handler] });
    prisma = app.module.get(PRISMA);
  });
  afterAll(() => app.close());
  afterEach(async () => expect(await leftOn(app.pool)).toEqual([]));

  describe('findUnique calls of one tick', () => {
    const both = (client = prisma) => Promise.all([find('a', client), find('b', client)]);

    it('keep to their tenants, also on a client that is extended later', async () => {
      for (const client of [prisma, prisma.$extends({})]) {
        const seen = await Promise.all([
          app.as(A, () => both(client)),
          app.as(B, () => both(client)),
          app.context.run({}, () => both(client)).catch(({ code }) => code),
        ]);
        expect(seen).toEqual([['a', null], [null, 'b'], 'MISSING_TENANT']);
      }
    });

    it('keep to their tenants inside one transaction of its own', async () => {
      const seen = await app.as(A, () =>
        prisma.$transaction((tx) => Promise.all([both(tx), app.as(B, () => both(tx))])),
      );
      expect(seen).toEqual([
        ['a', null],
        [null, 'b'],
      ]);
    });

    it('keep to their transactions', async () => {
      const written = gate();
      const read = () => written.opened.then(() => find('new'));
      const seen = await app.as(A, () => {
        const others = Promise.all([app.command(read), read()]);
        return app.command(async () => {
          await create('new');
          written.open();
          return [await read(), ...(await others)];
        });
      });
      expect(seen).toEqual(['new', null, null]);
    });

    it('are still merged within one context', async () => {
      let statements = 0;
      const count = () => statements++;
      app.pool.on('acquire', count);
      expect(await app.as(A, both)).toEqual(['a', null]);
      app.pool.off('acquire', count);
      expect(statements).toBe(1);
    });

    it('keep to their tenants when they follow a relation', async () => {
      await database.sql("insert into tag values ('of a', 'a', 'a'), ('of b', 'b', 'b')");
      const tags = () => prisma.note.findUnique({ where: { id: 'a' } }).tags();
      const seen = await Promise.all([app.as(A, tags), app.as(B, tags)]);
      expect(seen).toEqual([[{ id: 'of a', tenantId: 'a', noteId: 'a' }], null]);
    });
  });

  describe('$transaction with a list', () => {
    const pair = (name: string) => prisma.$transaction([create(`${name}1`), create(`${name}2`)]);

    it("is its own caller's, when two come in one tick", async () => {
      await Promise.all([app.as(A, () => pair('a')), app.as(B, () => pair('b'))]);
      expect(await owners()).toEqual(['a:a', 'a1:a', 'a2:a', 'b:b', 'b1:b', 'b2:b']);
    });

    it('is a savepoint in a command, and fails with the error of its query', async () => {
      await app.as(A, () =>
        app.command(async () => {
          const failed = prisma.$transaction([create('lost'), create('a'), create('skipped')]);
          await expect(failed).rejects.toMatchObject({ code: 'P2002' });
          await pair('a');
        }),
      );
      expect(await database.ids()).toEqual(['a', 'a1', 'a2', 'b']);
    });

    it('refuses queries of two tenants, which it could not store together', async () => {
      const list = [A, B].map((tenant) =>
        app.context.run({ tenant }, () => create(`${tenant.id}1`)),
      );
      await expect(app.as(A, () => prisma.$transaction(list))).rejects.toThrow(/with a callback/);
      expect(await database.ids()).toEqual(['a', 'b']);
    });
  });

  it('rolls a nested write back whole, and with its command', async () => {
    const withTag = (id: string, tag: object) =>
      prisma.note.create({ data: { id, tags: { create: { id, ...tag } } } });
    await app.as(A, async () => {
      await app.command(async () => {
        const foreign = withTag('lost', { tenantId: 'b' });
        await expect(foreign).rejects.toBeInstanceOf(CrossTenantWriteError);
        await withTag('kept', {});
      });
      const sent = app.command(() => withTag('undone', {}).then(() => Promise.reject(failure)));
      await expect(sent).rejects.toBe(failure);
    });
    expect(await database.ids()).toEqual(['a', 'b', 'kept']);
  });

  it('resolves no query that it has skipped after a failure in the same tick', async () => {
    const results = await app.as(A, () =>
      prisma.$transaction((tx) =>
        Promise.allSettled([tx.note.delete({ where: { id: 'none' } }), create('new', tx)]),
      ),
    );
    expect(results.map(({ status }) => status)).toEqual(['rejected', 'rejected']);
    expect(await database.ids()).toEqual(['a', 'b']);
  });

  it("stores nothing of a transaction that Prisma's own timeout has ended", async () => {
    const outlive = async (tx) => {
      await create('early', tx).catch(() => undefined);
      await until(() => find('a', tx).then(() => false, Boolean));
      await create('late');
    };
    await app.as(A, () =>
      app.command(async () => {
        const timedOut = prisma.$transaction(outlive, { timeout: 50 });
        await expect(timedOut).rejects.toMatchObject({ code: 'TRANSACTION_CLOSED' });
        await create('kept');
      }),
    );
    expect(await database.ids()).toEqual(['a', 'b', 'kept']);
  });

  it('puts a list into a transaction that pg has begun', async () => {
    await app.as(A, async () => {
      const client = await app.pool.connect();
      await client.query('begin');
      await prisma.$transaction([create('1'), create('2')]);
      await client.query('rollback');
      client.release();
    });
    expect(await database.ids()).toEqual(['a', 'b']);
  });

  it('retries a serialization failure', async () => {
    const bothRead = gate();
    let reads = 0;
    const addNext = async () => {
      const count = await prisma.note.count();
      if (++reads === 2) bothRead.open();
      await bothRead.opened;
      await create(`after ${count}`);
    };
    await app.as(A, () => Promise.all([1, 2].map(() => app.mediator.send(retried(addNext)))));
    expect(await database.ids()).toEqual(['a', 'after 1', 'after 2', 'b']);
  });

  it('refuses the reads and writes of a client that is no provider', async () => {
    const stray = new PrismaService(app.pool);
    for (const use of [() => find('a', stray), () => stray.$transaction([create('1', stray)])]) {
      const results = await Promise.allSettled([app.as(A, use), app.as(B, use)]);
      for (const { reason } of results as any[]) expect(reason?.message).toMatch(/has not found/);
    }
    await stray.$disconnect();
    expect(await database.ids()).toEqual(['a', 'b']);
  });

  it("shares its pool with Drizzle's prepared statements", async () => {
    const prepared = drizzle(app.pool).select({ id: note.id }).from(note).prepare('ids');
    for (const tenant of [A, B, A]) {
      expect(await app.as(tenant, () => prepared.execute())).toEqual([{ id: tenant.id }]);
    }
  });
});

describe('start-up', () => {
  const startWith = (useFactory: (pool) => unknown) =>
    startApp(plainPg, database, { providers: [{ provide: PRISMA, inject: [POOL], useFactory }] });

  it('finds a client that a provider makes in onModuleInit', async () => {
    @Injectable()
    class Holder {
      client: any;
      constructor(private readonly pool) {}
      onModuleInit() {
        this.client = new PrismaService(this.pool);
      }
    }
    const own = await startWith((pool) => new Holder(pool));
    const { client } = own.module.get(PRISMA);
    const seen = await Promise.all([A, B].map((each) => own.as(each, () => find('a', client))));
    await own.close();
    expect(seen).toEqual(['a', null]);
  });

  it.each([
    [
      'keeps its collector of queries somewhere else',
      (handler) => {
        const { dataloader } = handler;
        delete handler.dataloader;
        handler.request = (request) => dataloader.request(request);
      },
    ],
    [
      'collects queries a second time',
      (handler) => {
        const { dataloader } = handler;
        const second = new dataloader.constructor(dataloader.options);
        handler.request = (request) => second.request(request);
      },
    ],
  ])('fails on a Prisma that %s', async (_name, change) => {
    const started = startWith((pool) => {
      const client: any = new PrismaService(pool);
      change(client._requestHandler);
      return client;
    });
    await expect(started).rejects.toThrow(/merges the queries of different callers/);
  });

  it('fails when the adapter got a connection string in place of the pool', async () => {
    const client = new PrismaClient({ adapter: new PrismaPg({ connectionString: database.url }) });
    await expect(startWith(() => client)).rejects.toThrow(/a pool of its own/);
    await client.$disconnect();
  });
});
