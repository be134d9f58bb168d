import { PgBoss } from 'pg-boss';
import {
  ConnectionWatch,
  withIdleConnection,
} from '../../libs/pg-boss/src/storage/pool-internals.js';
import { createDatabase } from '../support/postgres.js';
import { countingProxy } from '../support/proxy.js';

it("fails a statement, and not the process, when a connection of pg-boss's dies as it changes hands", async () => {
  const database = await createDatabase();
  const proxy = await countingProxy(database.url);
  const boss = new PgBoss({ connectionString: proxy.url, max: 1 }).on('error', () => undefined);
  const db = boss.getDb() as any;
  const watch = new ConnectionWatch(
    10_000,
    () => undefined,
    () => undefined,
  );
  const borrow = () => withIdleConnection(boss, (lent) => lent.executeSql('select 2 as n'));
  try {
    await db.open();
    watch.watch(boss);
    await db.executeSql('select 0');
    proxy.dieAfterNextAnswer();
    const results = await Promise.allSettled([db.executeSql('select 1'), borrow()]);
    expect(results.map(({ status }) => status)).toEqual(['fulfilled', 'rejected']);
    expect((await borrow()).rows).toEqual([{ n: 2 }]);
  } finally {
    watch.close();
    await db.close();
    proxy.close();
    await database.drop();
  }
});
