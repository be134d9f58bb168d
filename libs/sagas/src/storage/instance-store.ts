import { Inject, Injectable } from '@nestjs/common';
import { JobOwnerPruning, MediatorContext, PayloadCodec, type Tenant } from 'nestjs-mediator';
import { SETTINGS, type Settings } from '../options.js';
import type { SagaFilter } from '../sagas.js';
import { FORMAT, idOf, Instance, type InstanceRow, levelsOf } from './instance.js';
import { ago, SagaDatabase } from './saga-database.js';

const ROW = 'row_to_json(i)::text as row';
const ROWS_PER_STATEMENT = 1_000;
/** `WHOLE_TENANT`, as the value of an inner level. */
const EVERY = '*';

/** The rows of `saga_instance`. Each key is looked up in the context's tenant. */
@Injectable()
export class InstanceStore extends JobOwnerPruning {
  private readonly codec = new PayloadCodec();

  constructor(
    @Inject(SagaDatabase) private readonly db: SagaDatabase,
    @Inject(MediatorContext) private readonly context: MediatorContext,
    @Inject(SETTINGS) private readonly settings: Settings,
  ) {
    super();
  }

  read(saga: string, key: string): Promise<Instance | undefined> {
    return this.select(saga, key, '');
  }

  lock(saga: string, key: string): Promise<Instance | undefined> {
    return this.select(saga, key, 'for no key update');
  }

  /** Makes an unstarted one if there is none, so that racing starts have a row to take turns on. */
  async lockOrCreate(saga: string, key: string): Promise<Instance> {
    const { tenant } = this.context;
    const [row] = await this.db.query<InstanceRow>(
      `insert into ${this.db.instances} as i (id, saga, key, tenant, format)
       values ($1, $2, $3, $4::text::jsonb, ${FORMAT})
       on conflict (id) do update set format = i.format returning ${ROW}`,
      [idOf(saga, tenant, key), saga, key, this.json(levelsOf(tenant))],
    );
    return new Instance(row!);
  }

  async save(instance: Instance): Promise<void> {
    const { id, status, record, newState } = instance;
    const isIdle = status === undefined || (instance.hasEnded && status !== 'stuck');
    await this.db.query(
      `update ${this.db.instances} set status = $2, record = $3::text::json,
         idle_since = ${isIdle ? 'now()' : 'null'}
         ${newState ? ', state_version = $4, state = $5::text::json' : ''}
       where id = $1`,
      [
        id,
        status ?? null,
        JSON.stringify(record),
        ...(newState ? [newState.version, JSON.stringify(newState.json)] : []),
      ],
    );
  }

  /** `within` is the tenant whose instances may be seen, or `'all'`. */
  async list(
    within: Tenant | undefined | 'all',
    { saga, key, status, tenantId, after, limit }: SagaFilter & { saga?: string; limit: number },
  ): Promise<Instance[]> {
    const values: unknown[] = [];
    const value = (given: unknown): string => `$${values.push(given)}`;
    const json = (given: unknown): string => `${value(this.json(given))}::text::jsonb`;
    const conditions = [status ? `status = ${value(status)}` : 'status is not null'];
    if (within === undefined) conditions.push(`tenant -> 'id' is null`);
    else if (within !== 'all') {
      // As with a scoped row, each level that the instance has must be the context's.
      const levels = levelsOf(within);
      const whole = Object.keys(levels).filter((level) => levels[level] === EVERY);
      conditions.push(
        `tenant -> 'id' = ${json(levels.id)}`,
        `(${['tenant', ...whole.map((level) => `${value(level)}::text`)].join(' - ')}) <@ ${json(levels)}`,
      );
    }
    if (tenantId !== undefined) {
      conditions.push(`tenant -> 'id' = ${json(levelsOf({ id: tenantId }).id)}`);
    }
    if (saga !== undefined) conditions.push(`saga = ${value(saga)}`);
    if (key !== undefined) conditions.push(`key = ${value(key)}`);
    if (after) {
      const id = idOf(after.saga, after.tenant, after.key);
      conditions.push(
        `(created_at, id) < (${value(after.createdAt.toISOString())}::timestamptz, ${value(id)}::uuid)`,
      );
    }
    const rows = await this.db.query<InstanceRow>(
      `select ${ROW} from (
         select * from ${this.db.instances} where ${conditions.join(' and ')}
         order by created_at desc, id desc limit ${value(limit)}
       ) i`,
      values,
    );
    return rows.map((row) => new Instance(row));
  }

  /**
   * The tenant of an unfinished instance that an event for `instance` may have been meant for: it
   * has the same key, and either the same tenant id or, on one side, no tenant at all.
   */
  async nearMiss({ id, saga, key, row }: Instance): Promise<Record<string, unknown> | undefined> {
    // Read as text: `->>` refuses a record whose history holds a NUL or half of a surrogate pair.
    const [tenant] = await this.db.query<Record<string, unknown>>(
      `select tenant::text as row from ${this.db.instances}
       where key = $1 and saga = $2 and id <> $3 and record::text ~ '"phase": ?"running"'
         and coalesce(tenant -> 'id' = $4::text::jsonb -> 'id', true)
       limit 1`,
      [key, saga, id, JSON.stringify(row.tenant)],
    );
    return tenant;
  }

  tenantOf({ row }: Instance): Tenant | undefined {
    return 'id' in row.tenant ? (this.codec.decode(row.tenant) as Tenant) : undefined;
  }

  /** Deletes ended instances past their retention, and early events whose start never came. */
  async prune(): Promise<void> {
    const { instances } = this.db;
    const { retention, keepEarlyEventsFor } = this.settings;
    for (const [condition, age] of [
      ['status is not null', retention],
      ['status is null', keepEarlyEventsFor],
    ] as const) {
      for (let deleted = ROWS_PER_STATEMENT; deleted === ROWS_PER_STATEMENT;) {
        const rows = await this.db.query(
          `delete from ${instances} where id = any (array(
             select id from ${instances} where idle_since < ${ago('$1')} and ${condition}
             limit ${ROWS_PER_STATEMENT} for update skip locked
           )) returning '1' as row`,
          [age],
        );
        deleted = rows.length;
      }
    }
  }

  private async select(saga: string, key: string, lock: string): Promise<Instance | undefined> {
    const [row] = await this.db.query<InstanceRow>(
      `select ${ROW} from ${this.db.instances} i where id = $1 ${lock}`,
      [idOf(saga, this.context.tenant, key)],
    );
    return row && new Instance(row);
  }

  private json(value: unknown): string {
    return JSON.stringify(this.codec.encode(value));
  }
}
