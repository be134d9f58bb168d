// MODEL_SECONDS=60 runs new programs for that long on each ORM. MODEL_SEED repeats such a run.
import fc from 'fast-check';
import { JobsModule } from 'nestjs-mediator/pg-boss';
import { programs } from './model/programs.js';
import { providers, Run } from './model/run.js';
import { ORMS } from './orms/all.js';
import { type App, type Database, leftOn, prepareDatabase, startApp } from './orms/app.js';

const limit = Number(process.env.MODEL_SECONDS ?? 0) * 1000;
const seedFor = (index: number) =>
  Number(process.env.MODEL_SEED ?? (limit ? Date.now() % 1e9 : 1 + index));
const length = limit ? { numRuns: 1e9, interruptAfterTimeLimit: limit } : { numRuns: 25 };

let database: Database;
beforeAll(async () => {
  database = await prepareDatabase();
});
afterAll(() => database.drop());

describe.each(ORMS)('a generated program on $name', (orm) => {
  let app: App;
  beforeAll(async () => {
    const imports = [JobsModule.forRoot({ schema: 'jobs', worker: false, pgBoss: { max: 2 } })];
    app = await startApp(orm, database, { imports, providers, connection: { max: 20 } });
  });
  afterAll(() => app.close());

  let last: Promise<unknown> | undefined;
  async function check(program) {
    await database.sql(`delete from note; delete from jobs.job;
      insert into note values ('ax', 'a', 'x'), ('ay', 'a', 'y'), ('bx', 'b', 'x')`);
    const run = new Run(app, orm);
    await run.start(program);

    expect(await leftOn(app.pool)).toEqual([]);
    const stored = await database.sql(`
      select overlay(id placing tenant_id || space from 1) as id from note where id like '% row %'
      union all select id::text from jobs.job where name = 'default'`);
    const found = [...stored.map(({ id }) => id), ...run.ranAfterCommit];
    expect(found.sort()).toEqual(run.expected.sort());
    expect(run.misreads).toEqual([]);
    expect(run.needlessErrors).toEqual([]);
    expect(app.reported.splice(0)).toEqual([]);
  }

  it(
    "stores what has resolved and committed, reads its tenant's rows, and leaves the pool whole",
    async () => {
      const property = fc.asyncProperty(programs, (program) => (last = check(program)));
      const settings = { seed: seedFor(ORMS.indexOf(orm)), ...length, includeErrorInReport: true };
      // The time limit does not wait for the program that is running.
      await fc.assert(property, settings).finally(() => last?.catch(() => undefined));
    },
    limit + 120_000,
  );
});
