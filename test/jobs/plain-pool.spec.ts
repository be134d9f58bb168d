import 'reflect-metadata';
import { Logger } from '@nestjs/common';
import { CommandHandler } from 'nestjs-mediator';
import { FailedJobs, Jobs, JobsModule } from 'nestjs-mediator/pg-boss';
import pg from 'pg';
import { prepareNotes, startOnPool, type NotesDatabase } from '../postgres/plain-app.js';
import { defineJob, gate, until } from './harness.js';

let database: NotesDatabase;
let pool: pg.Pool;
let app: Awaited<ReturnType<typeof startOnPool>>;
let jobs: Jobs;

const note = (text) => pool.query('insert into note (text) values ($1)', [text]);
const notes = async (prefix) =>
  (await database.sql('select * from note where text like $1 order by text', [`${prefix}%`])).map(
    (row) => `${row.tenant_id} ${row.text}`,
  );

const write = defineJob('write', ({ value }) => note(value));
const once = defineJob('once', ({ value }) => note(value), {
  uniqueKey: ({ value }: any) => value.slice(0, 6),
});
const flaky = defineJob(
  'flaky',
  async ({ job }) => {
    await note(`flaky ${job.attempt}`);
    await app.mediator.enqueue(new write.Message(`flaky child ${job.attempt}`));
    if (job.attempt === 1) throw new Error('again');
    // The failed statement has aborted the transaction.
    if (job.attempt === 2) await note('flaky 2').catch(() => undefined);
  },
  { backoff: 0 },
);
const [overrun, overran] = [gate(), gate()];
const slow = defineJob(
  'slow',
  async () => {
    await note('slow before');
    await overrun.opened;
    await note('slow after').catch(() => undefined);
    overran.open();
  },
  { timeout: 300, attempts: 1 },
);
const reported = gate();
const reporting = defineJob('reporting', async ({ job }) => {
  await note('reporting');
  await job.progress({ percent: 50 });
  await reported.opened;
});

class Run {
  constructor(readonly work: () => unknown) {}
}
@CommandHandler(Run)
class RunHandler {
  handle({ work }: Run) {
    return work();
  }
}
const as = (id, work): Promise<any> => app.context.run({ tenant: { id } }, work);
const command = (id, work) => as(id, () => app.mediator.send(new Run(work)));
const ended = (id, job) =>
  until(async () => /completed|failed/.test((await as(id, () => jobs.get(job.id))).state));

beforeAll(async () => {
  database = await prepareNotes();
  // Fewer connections than the worker has slots, and parsers of the app's own.
  const types = new pg.TypeOverrides();
  types.setTypeParser(pg.types.builtins.INT8, BigInt);
  types.setTypeParser(pg.types.builtins.TIMESTAMPTZ, String);
  pool = new pg.Pool({ connectionString: database.url, max: 3, types });
  app = await startOnPool(
    { pool, rowLevelSecurity: { role: database.role } },
    {
      imports: [JobsModule.forRoot()],
      providers: [RunHandler, ...[write, once, flaky, slow, reporting].map((job) => job.Handler)],
    },
  );
  Logger.overrideLogger(false);
  jobs = app.module.get(Jobs);
});
afterAll(async () => {
  await app.module.close();
  await pool.end();
  await database.drop();
});

describe('jobs on a plain pg.Pool', () => {
  it('commit with their command, and each write as their own tenant', async () => {
    const outcomes = await Promise.allSettled(
      Array.from({ length: 60 }, (_, n) =>
        command(`t${n % 4}`, async () => {
          const job = await app.mediator.enqueue(new write.Message(`many ${n + 10}`));
          if (n % 3 === 0) throw new Error('rolled back');
          return job;
        }),
      ),
    );
    const kept = [...outcomes.entries()].filter(([, { status }]) => status === 'fulfilled');
    expect(kept).toHaveLength(40);
    for (const [n, { value }] of kept as any) await ended(`t${n % 4}`, value);
    expect(await notes('many')).toEqual(kept.map(([n]) => `t${n % 4} many ${n + 10}`));
    expect(write.runs).toHaveLength(40);
  });

  it('keep the writes and the jobs of the one attempt that succeeds', async () => {
    await command('acme', () => app.mediator.enqueue(new flaky.Message()));
    await until(async () => (await notes('flaky child')).length > 0);
    expect(await notes('flaky')).toEqual(['acme flaky 3', 'acme flaky child 3']);
  });

  it('write nothing once they have timed out', async () => {
    await ended('acme', await command('acme', () => app.mediator.enqueue(new slow.Message())));
    overrun.open();
    await overran.opened;
    expect(await app.module.get(FailedJobs).list()).toMatchObject([
      { name: 'slow', error: { code: 'JOB_TIMEOUT' } },
    ]);
    expect(await notes('slow')).toEqual([]);
  });

  it("show progress before their commit, and to no other tenant's request", async () => {
    const job = await command('acme', () => app.mediator.enqueue(new reporting.Message()));
    const get = (id) => command(id, () => jobs.get(job.id));
    await until(async () => (await get('acme')).progress);
    expect(await get('acme')).toMatchObject({
      state: 'running',
      attempts: 1,
      progress: { percent: 50 },
    });
    expect([await get('other'), await notes('reporting')]).toEqual([undefined, []]);
    reported.open();
    await ended('acme', job);
  });

  it('are cancelled with the command, which frees their key', async () => {
    const enqueue = (id) =>
      command(id, () => app.mediator.enqueue(new once.Message('cancel'), { delay: 60_000 }));
    const { id } = await enqueue('acme');
    expect((await enqueue('other')).duplicate).toBe(false);
    expect(await command('other', () => jobs.cancel(id))).toBe(false);
    const undone = command('acme', async () => {
      throw new Error(`cancelled: ${await jobs.cancel(id)}`);
    });
    await expect(undone).rejects.toThrow('cancelled: true');
    expect(await enqueue('acme')).toEqual({ id, duplicate: true });
    expect(await command('acme', () => jobs.cancel(id))).toBe(true);
    expect((await enqueue('acme')).duplicate).toBe(false);
  });

  it('run in the order of their chain', async () => {
    const chain = await command('acme', () =>
      app.mediator.enqueueChain([1, 2, 3].map((n) => new write.Message(`chain ${n}`))),
    );
    await ended('acme', chain[2]);
    expect(write.values().slice(-3)).toEqual(['chain 1', 'chain 2', 'chain 3']);
  });
});
