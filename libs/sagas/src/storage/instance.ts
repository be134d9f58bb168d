import { createHash } from 'node:crypto';
import { canonicalTenant, type Tenant, UnreadablePayloadError } from 'nestjs-mediator';
import type { SagaFailure } from '../saga-context.js';
import type { SagaHistoryEntry, SagaStatus } from '../sagas.js';

/** Raise it only for a change that an earlier release would misread, and keep reading the old ones. */
export const FORMAT = 1;

const MAX_HISTORY = 100;
const MAX_DETAIL = 500;

/** What the engine keeps of an instance, as JSON in the column `record`. Times are epoch ms. */
export interface InstanceRecord {
  /** An unstarted instance only holds early events, or the failure of its start. */
  phase: 'unstarted' | Exclude<SagaStatus, 'stuck'>;
  startedBy?: string;
  reason?: string;
  /** How many commands it has enqueued. */
  commands: number;
  hasEarlyEvents?: boolean;
  timers: { name: string; jobId: string; dueAt: number }[];
  /** The jobs that have failed for good and await a retry. */
  stuck: { jobId: string; error: SagaFailure['error'] }[];
  history: (Omit<SagaHistoryEntry, 'at'> & { at: number })[];
}

/** A row of `saga_instance`. */
export interface InstanceRow {
  id: string;
  saga: string;
  key: string;
  tenant: Record<string, unknown>;
  status: SagaStatus | null;
  format: number;
  record: InstanceRecord | null;
  state_version: number | null;
  state: unknown;
  created_at: string;
}

/** An instance that the open transaction has locked. */
export class Instance {
  readonly id: string;
  readonly saga: string;
  readonly key: string;
  readonly record: InstanceRecord;
  /** Set once a step has run. */
  newState: { version: number; json: unknown } | undefined;

  constructor(readonly row: InstanceRow) {
    this.id = row.id;
    this.saga = row.saga;
    this.key = row.key;
    if (row.format > FORMAT) {
      throw new UnreadablePayloadError(
        `An instance of "${row.saga}" is stored in format ${row.format}, and this release of nestjs-mediator ` +
          `reads up to ${FORMAT}. Upgrade this process.`,
      );
    }
    this.record = row.record ?? {
      phase: 'unstarted',
      commands: 0,
      timers: [],
      stuck: [],
      history: [],
    };
  }

  get status(): SagaStatus | undefined {
    const { phase, stuck } = this.record;
    if (stuck.length > 0) return 'stuck';
    return phase === 'unstarted' ? undefined : phase;
  }

  get hasEnded(): boolean {
    return this.record.phase === 'completed' || this.record.phase === 'aborted';
  }

  /** Whether its methods may still be called. */
  get takesSteps(): boolean {
    return this.record.phase === 'unstarted' || this.record.phase === 'running';
  }

  note(type: SagaHistoryEntry['type'], name?: string, detail?: string): void {
    const { history } = this.record;
    history.push({ at: Date.now(), type, name, detail: detail?.slice(0, MAX_DETAIL) });
    if (history.length > MAX_HISTORY) history.shift();
  }

  unstick(jobId: string): void {
    this.record.stuck = this.record.stuck.filter((each) => each.jobId !== jobId);
  }
}

/** The levels that tell one tenant from another, as text and in a fixed order. */
export function levelsOf(tenant: Tenant | undefined): Record<string, string> {
  if (!tenant) return {};
  const entries = Object.entries<unknown>(canonicalTenant(tenant))
    .filter(([, value]) => ['string', 'number', 'bigint'].includes(typeof value))
    .map(([level, value]) => [level, String(value)] as const);
  const levels = Object.fromEntries(entries.sort(([a], [b]) => (a < b ? -1 : 1)));
  if (levels.id !== undefined) return levels;
  throw new TypeError("A saga needs its tenant's id as a string or a number. Give the tenant one.");
}

export function idOf(saga: string, tenant: Tenant | undefined, key: string): string {
  const identity = JSON.stringify([saga, Object.entries(levelsOf(tenant)), key]);
  return createHash('sha256').update(identity).digest('hex').slice(0, 32);
}
