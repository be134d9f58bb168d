import { claimJobs } from '../../libs/pg-boss/src/storage/claim-internals.js';
import { defineJob, useClusters } from '../jobs/harness.js';

const inCluster = useClusters();

it(
  'claims due jobs in their order, and reads no more for the timers that wait in their queue',
  inCluster(async ({ start, sql, schema, pool }) => {
    const job = defineJob('waiting.work');
    const { mediator } = await start([job], { worker: false });
    await mediator.enqueue(new job.Message());
    const add = (count, startAfter, priority = '0') =>
      sql(`insert into ${schema}.job (name, data, start_after, priority)
        select 'default', to_jsonb(${priority}), ${startAfter}, ${priority} from generate_series(1, ${count}) n`);
    const request = {
      queue: 'default',
      count: 3,
      lostAfter: 20_000,
      overdueAfter: 1,
      shallow: false,
    };
    const claim = (db, applyLimits = true) =>
      claimJobs(db, schema, { ...request, applyLimits, limits: [], unknown: [], orphaned: [] });

    let text;
    const db = { executeSql: (given) => pool.query((text = given)) };
    async function pagesRead() {
      const explained = text.replace(
        'with due',
        'explain (analyze, buffers, format json) with due',
      );
      const { Plan } = (await pool.query(explained)).at(-1).rows[0]['QUERY PLAN'][0];
      return Plan['Shared Hit Blocks'] + Plan['Shared Read Blocks'];
    }
    await add(20_000, `now() + interval '30 days'`);
    expect(await claim(db)).toHaveLength(1);
    expect(await pagesRead()).toBeLessThan(25);
    await sql(`analyze ${schema}.job`);
    for (const applyLimits of [true, false]) {
      await claim(db, applyLimits);
      expect(await pagesRead()).toBeLessThan(25);
    }

    for (const count of [10, 1_000]) {
      await add(count, `now() - interval '1 s'`, 'n');
      expect((await claim(db)).map(({ data }) => data)).toEqual([count, count - 1, count - 2]);
    }
  }),
);
