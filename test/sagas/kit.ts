import 'reflect-metadata';
import { randomBytes } from 'node:crypto';
import { MikroOrmModule } from '@mikro-orm/nestjs';
import { Entity, PrimaryKey, Property } from '@mikro-orm/decorators/legacy';
import { EntityManager, PostgreSqlDriver } from '@mikro-orm/postgresql';
import { Inject, Module } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { CommandHandler, Mediator, MediatorContext, MessageName } from 'nestjs-mediator';
import { MikroOrmMediatorModule, TenantScoped } from 'nestjs-mediator/mikro-orm';
import { FailedJobs, Job, Jobs, JobsModule } from 'nestjs-mediator/pg-boss';
import {
  PostgresModule,
  tenantPolicySql,
  tenantRoleSql,
  WithoutTransaction,
} from 'nestjs-mediator/postgres';
import { On, OnFailure, OnTimer, Saga, Sagas, SagasModule, StartOn } from 'nestjs-mediator/sagas';
import pg from 'pg';
import { silent, until } from '../jobs/harness.js';
import { createDatabase } from '../support/postgres.js';

export { gate, until } from '../jobs/harness.js';

@Entity({ tableName: 'effect' })
@TenantScoped()
class Effect {
  @PrimaryKey({ type: 'number' }) id!: number;
  @Property({ type: 'text' }) tenantId!: string;
  @Property({ type: 'text' }) key!: string;
  @Property({ type: 'text' }) what!: string;
}

class Keyed {
  constructor(
    readonly key: any,
    readonly value: any = null,
  ) {}
}
@MessageName('test.begin')
export class Begin extends Keyed {}
@MessageName('test.reply')
export class Reply extends Keyed {}
/** It starts an instance, or goes to the running one. */
@MessageName('test.visit')
export class Visit extends Keyed {}

/** Each command writes its value as an effect. */
@MessageName('test.do')
export class Do extends Keyed {}
@MessageName('test.risky')
export class Risky extends Keyed {}
@MessageName('test.held')
export class Held extends Keyed {}
@MessageName('test.slow-retry')
export class SlowRetry extends Keyed {}
@MessageName('test.call-out')
export class CallOut extends Keyed {}
@MessageName('test.unique')
export class Unique extends Keyed {}

/** By key: what the saga's methods do, and what a command does before its write, by its value. */
const scripts = new Map<string, Record<string, (...args: any[]) => unknown>>();

export function script(
  steps: Record<string, (...args: any[]) => unknown>,
  key = `key-${scripts.size}`,
) {
  scripts.set(key, steps);
  return key;
}

@Saga('test.process')
@Job({ attempts: 2, backoff: 0 })
export class Process {
  @StartOn(Begin, (event) => event.key)
  @StartOn(Visit, (event) => event.key)
  begin(event, saga) {
    return scripts.get(saga.key)?.begin?.(saga, event.value);
  }

  @On(Reply, (event) => event.key)
  @On(Visit, (event) => event.key)
  reply(event, saga) {
    return scripts.get(saga.key)?.reply?.(saga, event.value);
  }

  @OnTimer('alarm')
  alarm(saga) {
    return scripts.get(saga.key)?.alarm?.(saga);
  }

  @OnFailure(Risky)
  failure(failure, saga) {
    return scripts.get(saga.key)?.failure?.(saga, failure);
  }
}

function handler(Message, job, ...decorators) {
  class Handler {
    constructor(@Inject('write') private readonly write) {}

    async handle({ key, value }) {
      await scripts.get(key)?.[value]?.();
      await this.write(key, value);
    }
  }
  Reflect.decorate([CommandHandler(Message), Job(job), ...decorators], Handler);
  return Handler;
}

const quick = { attempts: 2, backoff: 0 };
export const handlers = [
  handler([Do, Risky], quick),
  handler(Held, { ...quick, queue: 'held' }),
  handler(SlowRetry, { attempts: 2, backoff: 3_600_000 }),
  handler(CallOut, quick, WithoutTransaction()),
  handler(Unique, { uniqueKey: 'one' }),
];

/** A database under row level security, on which any number of apps start. */
export async function prepare(flavour: 'postgres' | 'mikro-orm' = 'postgres') {
  const { url, drop } = await createDatabase();
  const role = `tenant_${randomBytes(6).toString('hex')}`;
  const admin = new pg.Pool({ connectionString: url, max: 2 });
  const sql = async (text, values?): Promise<any[]> => (await admin.query(text, values)).rows;
  await sql('create table effect (id serial primary key, tenant_id text, key text, what text)');
  for (const each of [...tenantRoleSql({ role }), ...tenantPolicySql({ table: 'effect' })]) {
    await sql(each);
  }
  const open = new Set<() => Promise<void>>();

  async function start(providers: any[] = [Process, ...handlers], setup: any = {}) {
    const pool = new pg.Pool({ connectionString: url, max: 12 });
    const options = { rowLevelSecurity: { role }, ...setup.database };
    const onPool = {
      useValue: (key, what) =>
        pool.query('insert into effect (key, what) values ($1, $2)', [key, what]),
    };
    const onOrm = {
      inject: [EntityManager],
      useFactory: (em) => (key, what) => void em.create(Effect, { key, what }),
    };
    @Module({})
    class WriteModule {}
    const write = { provide: 'write', ...(flavour === 'postgres' ? onPool : onOrm) };
    const app = await Test.createTestingModule({
      imports: [
        ...(flavour === 'postgres'
          ? [PostgresModule.forRoot({ pool, ...options })]
          : [
              MikroOrmModule.forRoot({
                driver: PostgreSqlDriver,
                clientUrl: url,
                entities: [Effect],
                pool: { max: 12 },
              }),
              MikroOrmMediatorModule.forRoot(options),
            ]),
        { module: WriteModule, global: true, providers: [write], exports: ['write'] },
        JobsModule.forRoot({ worker: { pollInterval: 500 }, pgBoss: { max: 4 }, ...setup.jobs }),
        ...(setup.sagas === false ? [] : [SagasModule.forRoot(setup.sagas)]),
        ...(setup.imports ?? []),
      ],
      providers,
    })
      .setLogger(silent)
      .compile();
    const close = async () => {
      if (!open.delete(close)) return;
      await app.close().catch(() => undefined);
      await pool.end();
    };
    open.add(close);
    await app.init();

    const [mediator, context] = [app.get(Mediator), app.get(MediatorContext)];
    const sagas = setup.sagas === false ? undefined! : app.get(Sagas);
    const as = (tenant, work) =>
      context.run(
        { tenant: typeof tenant === 'string' ? { id: tenant } : tenant, principal: { id: 'ada' } },
        work,
      );
    const get = (key, tenant: any = 'a') => as(tenant, () => sagas.get('test.process', key));
    return {
      app,
      pool,
      mediator,
      context,
      sagas,
      close,
      as,
      get,
      jobs: app.get(Jobs),
      failed: app.get(FailedJobs),
      write: app.get('write'),
      publish: (event, tenant: any = 'a') => as(tenant, () => mediator.publish(event)),
      abort: (key, tenant = 'a') => as(tenant, () => sagas.abort('test.process', key, 'by hand')),
      reaches: (status, key, tenant: any = 'a') =>
        until(async () => {
          const instance = await get(key, tenant);
          return instance?.status === status && instance;
        }),
    };
  }

  const jobsOf = (key) =>
    sql(`select * from pgboss.job where data #>> '{owner,key}' = $1 order by created_on`, [key]);
  const stopAll = () => Promise.all([...open].map((close) => close()));
  return {
    url,
    role,
    sql,
    start,
    jobsOf,
    stopAll,
    /** Waits until none of the key's jobs is running or due. */
    idle: (key) =>
      until(async () => {
        const busy = `select from pgboss.job where data #>> '{owner,key}' = $1
          and state <= 'active' and start_after <= now()`;
        return (await sql(busy, [key])).length === 0;
      }),
    effects: async (key, tenant = 'a') => {
      const text = 'select what from effect where key = $1 and tenant_id = $2 order by id';
      return (await sql(text, [key, tenant])).map(({ what }) => what);
    },
    async drop() {
      await stopAll();
      await sql(`drop owned by ${role} cascade; drop role ${role}`);
      await admin.end();
      await drop();
    },
  };
}

export const story = ({ history }) =>
  history.map(({ type, name }) => (name ? `${type} ${name}` : type));

export function fail(message = 'no luck'): never {
  throw new Error(message);
}

/** Fails until it is mended. */
export function broken() {
  const step = () => step.isMended || fail();
  step.isMended = false;
  return step;
}
