import { randomUUID } from 'node:crypto';
import { EntityManager, LockMode } from '@mikro-orm/postgresql';
import { Injectable } from '@nestjs/common';
import { MediatorContext } from 'nestjs-mediator';
import { Clock } from '../../../platform/running/clock.js';
import type { Standing } from './standings.js';
import { UsageMeter, UsageRecord } from './usage.entities.js';

// No workspace is named here: row level security binds raw SQL too.
const USED = `
  select coalesce(meter.total, 0) - coalesce(earlier.total, 0) as used
  from json_to_recordset(?) as wanted (position int, holder_id uuid, pool text, since timestamptz)
  left join usage_meter meter using (holder_id, pool)
  left join lateral (
    select total from usage_record
    where meter_id = meter.id and created_at < wanted.since
    order by created_at desc, id desc
    limit 1
  ) earlier on true
  order by position`;

/** Keeps the records of usage. A reading costs two index look-ups, however many there are. */
@Injectable()
export class Ledger {
  constructor(
    private readonly em: EntityManager,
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
    const rows = await this.em.execute<{ used: string }[]>(USED, [JSON.stringify(wanted)]);
    return rows.map(({ used }) => Number(used));
  }

  /** Makes everyone else who draws on this pool wait until the transaction ends. */
  async lock({ holderId, pool }: Standing): Promise<UsageMeter> {
    const key = { holderId, pool: pool.code };
    const options = { lockMode: LockMode.PESSIMISTIC_WRITE, refresh: true };
    const meter = await this.em.findOne(UsageMeter, key, options);
    if (meter) return meter;

    // Of two first users one inserts, and the other waits for its commit.
    await this.em.upsert(
      UsageMeter,
      { ...key, id: randomUUID(), total: 0, alerts: {}, updatedAt: this.clock.now() },
      { onConflictFields: ['workspaceId', 'holderId', 'pool'], onConflictAction: 'ignore' },
    );
    return this.em.findOneOrFail(UsageMeter, key, options);
  }

  async record(meter: UsageMeter, feature: string, quantity: number): Promise<void> {
    const now = this.clock.now();
    meter.total += quantity;
    // Totals must stay in the order of their times, even if this process's clock is behind.
    if (now > meter.updatedAt) meter.updatedAt = now;
    this.em.create(UsageRecord, {
      meterId: meter.id,
      feature,
      quantity,
      total: meter.total,
      actorId: this.context.principal?.id ?? null,
      createdAt: meter.updatedAt,
    });
    await this.em.flush();
  }
}
