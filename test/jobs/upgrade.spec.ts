import { readFileSync } from 'node:fs';
import { Jobs, jobsSchemaSql, Schedule } from 'nestjs-mediator/pg-boss';
import { MessageName, Notification } from 'nestjs-mediator';
import { defineJob, until, useClusters } from './harness.js';

const cluster = useClusters();
const test = (name, body) => it.concurrent(name, cluster(body));

/** Rows that release 0.1.0 itself wrote, and when. */
const ROWS = JSON.parse(readFileSync(new URL('release-0.1-rows.json', import.meta.url), 'utf8'));
const WRITTEN_ON = ROWS.job.map((job) => job.created_on).sort()[0];
const TENANT = { id: 'ABCDEF00-0000-4000-8000-000000000001' };

async function createOldTables({ sql, schema }) {
  for (const statement of jobsSchemaSql({ schema })) await sql(statement);
  await sql(`set search_path = ${schema};
    drop table mediator_worker, mediator_key_reservation, mediator_stand_in, mediator_reader;
    drop index mediator_failed_job;
    alter table mediator_receipt drop column output;
    delete from mediator_version where version > 1;
    reset search_path`);
}

/** As if they had been written just now. */
async function loadRows({ sql, schema }) {
  const shift = Date.now() - 60_000 - Date.parse(WRITTEN_ON);
  const shifted = (_, value) =>
    /^\d{4}-.*\+00:00$/.test(typeof value === 'string' ? value : '')
      ? new Date(Date.parse(value) + shift).toISOString()
      : value;
  await sql(
    `select ${schema}.create_queue(name, '{"policy": "standard"}') from unnest($1::text[]) name`,
    [ROWS.mediator_queue.map(({ name }) => name)],
  );
  for (const [table, rows] of Object.entries(ROWS)) {
    await sql(
      `insert into ${schema}.${table} select * from jsonb_populate_recordset(null::${schema}.${table}, $1)`,
      [JSON.stringify(rows, shifted)],
    );
  }
}

describe('after an upgrade from release 0.1', () => {
  test('its waiting, delayed, failed, chained, unique and scheduled jobs go on', async (tools) => {
    const { start, settled, sql, schema } = tools;
    await createOldTables(tools);
    await loadRows(tools);
    const [plain, bad] = [defineJob('plain'), defineJob('bad')];
    const unique = defineJob('unique', undefined, { uniqueKey: ({ value }: any) => value });
    const window = defineJob('window', undefined, { uniqueFor: 3_600_000 });
    const tick = defineJob('tick', undefined, undefined, Schedule('*/5 * * * * *'));
    const heard: unknown[] = [];
    @MessageName('placed')
    class Placed {}
    @Notification(Placed, { delivery: 'durable', name: 'sub' })
    class Subscriber {
      handle({ value }) {
        heard.push(value);
      }
    }
    const { app, mediator, context, failed } = await start(
      [plain, bad, unique, window, tick, Subscriber],
      { pgBoss: { max: 3, cronMonitorIntervalSeconds: 1 } },
    );
    const idOf = (name, value) =>
      ROWS.job.find(({ data }) => data.name === name && data.payload.value === value).id;

    await until(() => plain.values().includes('then') && heard.length > 0 && window.runs[0]);
    expect(plain.values()).toHaveLength(4);
    expect(plain.runs).toContainEqual(
      expect.objectContaining({ value: { d: new Date(5), b: 5n }, tenant: { id: 'acme' } }),
    );
    expect(heard).toEqual(['e1']);
    expect(await app.get(Jobs).get(idOf('plain', 'late'))).toMatchObject({ state: 'waiting' });
    for (const [name, job] of Object.entries({ unique, window })) {
      expect(
        await context.run({ tenant: TENANT }, () => mediator.enqueue(new job.Message('k'))),
      ).toEqual({ id: idOf(name, 'k'), duplicate: true });
    }

    const id = idOf('bad', 'c2');
    expect(await failed.list()).toMatchObject([{ id, tenantId: 'acme', error: { message: 'no' } }]);
    await failed.retry(id);
    await until(() => plain.values().includes('c3'));
    expect(bad.runs.map((run) => run.job.attempt)).toEqual([2]);
    await settled(9);
    expect(await sql(`select key from ${schema}.schedule where key <> ''`)).toEqual([
      { key: ROWS.schedule[0].key },
    ]);
  });

  test('an app that may not migrate is told what to run, and needs no new grant', async (tools) => {
    const { start, settled, sql, schema, url } = tools;
    await createOldTables(tools);
    const [role, login] = [`${schema}_App`, new URL(url)];
    Object.assign(login, { username: role, password: 'secret' });
    await sql(`create role "${role}" login password 'secret';
      grant usage on schema ${schema} to "${role}";
      grant select, insert, update, delete on all tables in schema ${schema} to "${role}"`);
    const job = defineJob('kept', undefined, { uniqueKey: 'k' });
    const startAs = (migrate) => start([job], { connectionString: login.href, migrate });
    try {
      for (const migrate of [false, true]) {
        await expect(startAs(migrate)).rejects.toThrow(
          `run the SQL of jobsSchemaSql({ schema: '${schema}' }).at(-1)`,
        );
      }
      await sql(jobsSchemaSql({ schema }).at(-1));
      const { app, mediator } = await startAs(false);
      const { id } = await mediator.enqueue(new job.Message());
      expect(await settled(1)).toMatchObject([{ id, state: 'completed' }]);
      await app.close();
    } finally {
      await sql(`drop owned by "${role}"; drop role "${role}"`);
    }
  });
});
