import { randomUUID } from 'node:crypto';
import { EntityManager } from '@mikro-orm/postgresql';
import { Injectable } from '@nestjs/common';
import { MediatorContext } from 'nestjs-mediator';
import { prepared, Statements } from '../../../platform/orm/statements.js';
import { Clock } from '../../../platform/running/clock.js';
import { CurrentWorkspace } from '../../workspaces/current-workspace.js';
import type { Standing } from './standings.js';
import { UsageMeter } from './usage.entities.js';

// No workspace is named here: row level security applies to raw SQL too.
const USED = prepared(`
  select coalesce(meter.total, 0) - coalesce(earlier.total, 0) as used
  from json_to_recordset($1) as wanted (position int, holder_id uuid, pool text, since timestamptz)
  left join usage_meter meter using (holder_id, pool)
  left join lateral (
    select total from usage_record
    where meter_id = meter.id and created_at < wanted.since
    order by created_at desc, id desc
    limit 1
  ) earlier on true
  order by position`);

const LOCK = prepared(`
  select id, total::float8, alerts from usage_meter
  where workspace_id = $1 and holder_id = $2 and pool = $3 for update`);

// Totals must stay in the order of their times, even if this process's clock is behind.
const RECORD = prepared(`
  with meter as (
    update usage_meter set total = total + $2::int, alerts = $3, updated_at = greatest(updated_at, $4)
    where id = $1
    returning *
  )
  insert into usage_record (workspace_id, meter_id, feature, quantity, total, actor_id, created_at)
  select workspace_id, id, $5, $2, total, $6, updated_at from meter`);

/** A meter as it was when it was locked. */
export type Meter = Pick<UsageMeter, 'id' | 'total' | 'alerts'>;

/** Keeps the records of usage. A reading costs two index look-ups, however many there are. */
@Injectable()
export class Ledger {
  constructor(
    private readonly em: EntityManager,
    private readonly statements: Statements,
    private readonly workspace: CurrentWorkspace,
    private readonly context: MediatorContext,
    private readonly clock: Clock,
  ) {}

  /** The usage that counts now, for each standing in turn. */
  async used(standings: Standing[]): Promise<number[]> {
    const wanted = standings.map(({ holderId, pool, since }, position) => ({
      position,
      holder_id: holderId,
      pool: pool.code,
      since,
    }));
    const rows = await this.statements.rows<{ used: string }>(USED, [JSON.stringify(wanted)]);
    return rows.map(({ used }) => Number(used));
  }

  /** Makes everyone else who draws on this pool wait until the transaction ends. */
  async lock({ holderId, pool }: Standing): Promise<Meter> {
    const lock = async (): Promise<Meter | undefined> =>
      (await this.statements.rows<Meter>(LOCK, [this.workspace.id, holderId, pool.code]))[0];
    const meter = await lock();
    if (meter) return meter;

    // Of two first users one inserts, and the other waits for its commit.
    await this.em.upsert(
      UsageMeter,
      {
        holderId,
        pool: pool.code,
        id: randomUUID(),
        total: 0,
        alerts: {},
        updatedAt: this.clock.now(),
      },
      { onConflictFields: ['workspaceId', 'holderId', 'pool'], onConflictAction: 'ignore' },
    );
    return (await lock())!;
  }

  /** Also stores the meter's `alerts`. */
  async record({ id, alerts }: Meter, feature: string, quantity: number): Promise<void> {
    const actorId = this.context.principal?.id;
    await this.statements.rows(RECORD, [id, quantity, alerts, this.clock.now(), feature, actorId]);
  }
}
