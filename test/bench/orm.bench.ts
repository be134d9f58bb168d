import type { Opt } from '@mikro-orm/core';
import { Entity, PrimaryKey, Property } from '@mikro-orm/decorators/legacy';
import { MikroOrmModule } from '@mikro-orm/nestjs';
import { EntityManager, MikroORM, PostgreSqlDriver } from '@mikro-orm/postgresql';
import { Test } from '@nestjs/testing';
import {
  Command,
  CommandHandler,
  Mediator,
  MediatorContext,
  MediatorModule,
  Query,
  QueryHandler,
} from 'nestjs-mediator';
import { MikroOrmMediatorModule, TenantScoped } from 'nestjs-mediator/mikro-orm';
import { type Database, prepareDatabase } from '../mikro-orm/app.js';
import { atDistance } from './distance.js';
import { benchmark, pause, quick, type Row } from './harness.js';
import { typeOrmByHand, typeOrmWithMediator } from './orm-typeorm.js';

const TENANTS = 50;
const PROJECTS = 20;
const SLICE = 50;
const FIRST = quick ? SLICE : 4000;
const TIMED = quick ? SLICE * 4 : 4000;

@Entity()
@TenantScoped()
class Project {
  @PrimaryKey({ type: 'integer' }) id!: number;
  @Property({ type: 'text', index: true }) tenantId!: Opt<string>;
  @Property({ type: 'integer' }) entries!: number;
}

@Entity()
@TenantScoped()
class Entry {
  @PrimaryKey({ type: 'integer' }) id!: number;
  @Property({ type: 'text', index: true }) tenantId!: Opt<string>;
  @Property({ type: 'text' }) text!: string;
}

class AddEntry extends Command<void> {
  constructor(readonly projectId: number) {
    super();
  }
}

class ListProjects extends Query<Project[]> {}

@CommandHandler(AddEntry)
class AddEntryHandler {
  constructor(private readonly em: EntityManager) {}

  async handle({ projectId }: AddEntry): Promise<void> {
    (await this.em.findOneOrFail(Project, projectId)).entries++;
    this.em.create(Entry, { text: 'entry' });
  }
}

@QueryHandler(ListProjects)
class ListProjectsHandler {
  constructor(private readonly em: EntityManager) {}

  handle(): Promise<Project[]> {
    return this.em.find(Project, {});
  }
}

interface Contender {
  command(tenantId: string, projectId: number): Promise<unknown>;
  query(tenantId: string): Promise<unknown[]>;
  close(): Promise<void>;
}

const ormOptions = ({ url, entities }: Database) => ({
  driver: PostgreSqlDriver,
  clientUrl: url,
  entities,
});

async function withMediator(db: Database, role?: string): Promise<Contender> {
  const module = await Test.createTestingModule({
    imports: [
      MediatorModule,
      MikroOrmModule.forRoot(ormOptions(db)),
      MikroOrmMediatorModule.forRoot(role ? { rowLevelSecurity: { role } } : {}),
    ],
    providers: [AddEntryHandler, ListProjectsHandler],
  }).compile();
  await module.init();
  const [mediator, context] = [module.get(Mediator), module.get(MediatorContext)];
  return {
    command: (id, projectId) =>
      context.run({ tenant: { id } }, () => mediator.send(new AddEntry(projectId))),
    query: (id) => context.run({ tenant: { id } }, () => mediator.send(new ListProjects())),
    close: () => module.close(),
  };
}

/** MikroORM alone, on the same tables and policies. */
async function byHand(db: Database, role: 'as an option' | 'as a setting'): Promise<Contender> {
  const orm = await MikroORM.init({ ...ormOptions(db), entities: [Project, Entry] });
  const fork = (tenantId: string) => {
    const variables = { 'mikro.tenant_rows.id': tenantId };
    // The option is MikroORM's usual way. The setting saves a round trip, as the library does.
    return orm.em.fork({
      session:
        role === 'as an option'
          ? { role: db.role, variables }
          : { variables: { role: db.role, ...variables } },
    });
  };
  return {
    command: (tenantId, id) =>
      fork(tenantId).transactional(async (em) => {
        (await em.findOneOrFail(Project, { id, tenantId }, { filters: false })).entries++;
        em.create(Entry, { tenantId, text: 'entry' });
      }),
    query: (tenantId) => fork(tenantId).find(Project, { tenantId }, { filters: false }),
    close: () => orm.close(),
  };
}

/** The mean time of a call, with the contenders taking turns. */
async function microseconds(call: (index: number) => Promise<unknown>, calls: number) {
  let elapsed = 0;
  for (let index = 0; index < calls;) {
    await pause();
    const began = performance.now();
    for (const end = index + SLICE; index < end; index++) await call(index);
    elapsed += performance.now() - began;
  }
  return (elapsed * 1000) / calls;
}

type Start = (db: Database) => Promise<Contender>;

const measure = (start: Start, distance: number) => async () => {
  const db = await prepareDatabase([Project, Entry]);
  // Waiting for the disk would hide the library's own time.
  await db.sql(`alter database ${new URL(db.url).pathname.slice(1)} set synchronous_commit = off`);
  await db.sql(
    `insert into project select n, 't' || n % ${TENANTS}, 0 from generate_series(0, ${TENANTS * PROJECTS - 1}) n; analyze`,
  );
  const url = distance > 0 ? await atDistance(db.url, distance) : db.url;
  const contender = await start({ ...db, url });
  // At a distance a call takes several times as long, and varies less.
  const timed = distance > 0 ? TIMED / 4 : TIMED;
  try {
    const tenant = (index: number) => `t${index % TENANTS}`;

    const send = (index: number) => contender.command(tenant(index), index % (TENANTS * PROJECTS));

    // V8 is still optimizing during these, so they are a case of their own.
    const first = await microseconds(send, Math.min(FIRST, timed));
    const command = await microseconds(send, timed);
    const query = (index: number) => contender.query(tenant(index));
    await microseconds(query, Math.max(SLICE, timed / 4));
    const figures = {
      first,
      command,
      query: await microseconds(query, Math.max(SLICE, timed / 2)),
    };

    const [{ added, counted }] = await db.sql(
      'select (select count(*) from entry) as added, sum(entries) as counted from project',
    );
    if (added === '0' || added !== counted || (await contender.query('t1')).length !== PROJECTS) {
      throw new Error('The contender did not do the work that it was timed on.');
    }
    return figures;
  } finally {
    await contender.close();
    await db.drop();
  }
};

const starts: Record<string, Start> = {
  mediator: (db) => withMediator(db, db.role),
  filters: (db) => withMediator(db),
  hand: (db) => byHand(db, 'as an option'),
  tuned: (db) => byHand(db, 'as a setting'),
  typeorm: typeOrmWithMediator,
  transactional: typeOrmByHand,
};

const cases: [name: string, subject: string, peer: string, figure: string, atMost?: number][] = [
  ['MikroORM command / em.transactional by hand', 'mediator', 'hand', 'command', 1.1],
  ['MikroORM command / by hand, tuned', 'mediator', 'tuned', 'command', 1],
  ['MikroORM, the first commands of a process / by hand', 'mediator', 'hand', 'first'],
  ['MikroORM query / by hand', 'mediator', 'hand', 'query'],
  ['row level security / filters alone, command', 'mediator', 'filters', 'command'],
  ['row level security / filters alone, query', 'mediator', 'filters', 'query', 1.15],
  ['TypeORM command / typeorm-transactional', 'typeorm', 'transactional', 'command', 0.9],
];

const DISTANCES = [0, 1];
const at = (name: string, ms: number) => (ms > 0 ? `${name} +${ms} ms` : name);

await benchmark({
  contenders: Object.fromEntries(
    DISTANCES.flatMap((ms) =>
      Object.entries(starts).map(([name, start]) => [at(name, ms), measure(start, ms)]),
    ),
  ),
  rows: DISTANCES.flatMap((ms) =>
    cases.map(([name, subject, peer, figure, atMost]): Row => ({
      name: `${ms > 0 ? `+${ms} ms` : 'loopback'}: ${name}`,
      subject: `${at(subject, ms)}.${figure}`,
      peer: `${at(peer, ms)}.${figure}`,
      unit: 'µs',
      atMost,
    })),
  ),
});
