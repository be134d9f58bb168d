// The peer of sagas.bench.ts. Its workflows are called in the process that runs them, with no
// queue, which is its quickest way.
import { AsyncLocalStorage } from 'node:async_hooks';
import pg from 'pg';
import { installPeer } from './peers.js';

type Write = (key: string, step: number) => Promise<void>;

async function launch(load: NodeJS.Require, url: string, write: Write) {
  const { DBOS } = load('@dbos-inc/dbos-sdk');
  const workflow = DBOS.registerWorkflow(
    async (key: string) => {
      for (const step of [1, 2, 3]) await write(key, step);
    },
    { name: 'process' },
  );
  DBOS.setConfig({ name: 'bench', systemDatabaseUrl: url, logLevel: 'error' });
  await DBOS.launch();
  return {
    run: (key: string): Promise<unknown> => DBOS.withNextWorkflowID(key, () => workflow(key)),
    close: (): Promise<unknown> => DBOS.shutdown(),
  };
}

/** With a data source on bare `pg`, which takes the steps that the SDK asks of one, and no more. */
export function dbos5(url: string, connections: number) {
  const load = installPeer('@dbos-inc/dbos-sdk', '5.3.0');
  const { DBOS } = load('@dbos-inc/dbos-sdk');
  const sources = load('@dbos-inc/dbos-sdk/datasource');
  const pool = new pg.Pool({ connectionString: url, max: connections });
  // The server may close a connection that the ended pool is still closing itself.
  pool.on('error', () => undefined);
  const current = new AsyncLocalStorage<pg.PoolClient>();
  const transact = async (work: (client: pg.PoolClient) => Promise<void>): Promise<void> => {
    const client = await pool.connect();
    await client.query('begin');
    await work(client);
    await client.query('commit');
    client.release();
  };
  const checkpoints = 'dbos.transaction_completion';
  sources.registerDataSource({
    name: 'app',
    initialize: () =>
      transact((client) =>
        sources.migrateDataSourcePG(async (sql: string) => (await client.query(sql)).rows),
      ),
    destroy: () => pool.end(),
    async invokeTransactionFunction(
      _config: unknown,
      _target: unknown,
      write: Write,
      key: string,
      step: number,
    ) {
      const place = [DBOS.workflowID, DBOS.stepID];
      const earlier = `select output, error from ${checkpoints} where workflow_id = $1 and function_num = $2`;
      if ((await pool.query(earlier, place)).rowCount) return;
      await transact(async (client) => {
        await current.run(client, write, key, step);
        await client.query(
          `insert into ${checkpoints} (workflow_id, function_num) values ($1, $2)`,
          place,
        );
        await sources.assertStillOwnsWorkflow(place[0]);
      });
    },
  });
  const write: Write = async (key, step) => {
    await current.getStore()!.query('insert into effect values ($1, $2)', [key, step]);
  };
  return launch(load, url, sources.registerTransaction('app', write, { name: 'write' }));
}

/** With DBOS's own data source for Drizzle, of the same version. */
export function dbos4(url: string, connections: number) {
  const load = installPeer('@dbos-inc/dbos-sdk', '4.27.6', {
    '@dbos-inc/drizzle-datasource': '4.27.6',
  });
  const { DrizzleDataSource } = load('@dbos-inc/drizzle-datasource');
  const { sql } = load('drizzle-orm');
  const source = new DrizzleDataSource('app', { connectionString: url, max: connections });
  const write: Write = async (key, step) => {
    await source.client.execute(sql`insert into effect values (${key}, ${step})`);
  };
  return launch(load, url, source.registerTransaction(write, { name: 'write' }));
}
