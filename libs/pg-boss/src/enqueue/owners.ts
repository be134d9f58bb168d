import {
  messageNameOf,
  OwnedJobEnded,
  PayloadCodec,
  SYSTEM_PRINCIPAL,
  type FailedJob,
  type SqlConnection,
} from 'nestjs-mediator';
import type { Envelope, StoredOwner } from '../format/envelope.js';
import type { JobContext } from '../format/job-context.js';
import type { JobStore } from '../storage/job-store.js';
import type { JobRow, JobRows, RowSource } from './job-rows.js';

const NOTICE = 'notice';
/** What fails in this role is told to nobody, or a broken owner would make jobs without end. */
const LAST_NOTICE = 'last notice';
const codec = new PayloadCodec();

/** The job's data may be of any shape. */
export function ownerOf(data: unknown): StoredOwner | undefined {
  const { owner } = Object(data) as Partial<Envelope>;
  const { subscriber, queue, key, role } = Object(owner) as Record<string, unknown>;
  return [subscriber, queue, key, role].every((text) => typeof text === 'string')
    ? owner
    : undefined;
}

/** The job that tells an owner how its job ended. The worker need not have the owner's code. */
export function noticeFor(
  rows: JobRows,
  { id, data }: { readonly id: string; readonly data: unknown },
  context: JobContext,
  failure?: FailedJob['error'],
): JobRow | undefined {
  const owner = ownerOf(data);
  if (!owner || owner.role === LAST_NOTICE || !(failure ?? owner.awaitsSuccess)) return undefined;
  const { subscriber, queue, key, role } = owner;
  const source: RowSource = {
    identity: messageNameOf(OwnedJobEnded)!,
    plan: { handler: OwnedJobEnded },
    subscriber,
    queue,
    options: {},
    attempts: role === NOTICE ? 50 : 5,
    backoff: 1_000,
    timeout: 15 * 60_000,
    encode: (message) => codec.encode(message, OwnedJobEnded),
  };
  const error = failure && { message: failure.message, name: failure.name, code: failure.code };
  return rows.build(
    source,
    new OwnedJobEnded(id, String((data as Envelope).name), role, error),
    { ...context, principal: SYSTEM_PRINCIPAL },
    {},
    { subscriber, queue, key, role: role === NOTICE ? LAST_NOTICE : NOTICE },
  );
}

export async function storeNotice(
  store: JobStore,
  db: SqlConnection,
  { queue, options, data }: JobRow,
): Promise<void> {
  await store.ensureQueue(queue);
  await store.boss.insert(queue, [{ ...options, data }], { db });
}
