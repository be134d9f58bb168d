import { UnreadablePayloadError } from 'nestjs-mediator';

/** Raise it only for a change that an earlier release would misread, and keep reading the old ones. */
export const FORMAT = 1;

/** What is stored as a job's `data`. */
export interface Envelope {
  readonly format: number;
  /** The message's `@MessageName`, and the version that it had. */
  readonly name: string;
  readonly version: number;
  readonly payload: unknown;
  /** The `name` of the durable subscriber. Absent for a command. */
  readonly subscriber?: string;
  /** Tenant, principal, correlation id and trace, encoded like the payload. */
  readonly context: unknown;
  readonly tags?: readonly string[];
  /** Workers of release 0.1 order a batch by it. */
  readonly priority?: number;
  /** Whether a job of a chain or batch waits for this one. */
  readonly hasDependents?: true;
  /** Made by a schedule: the message is whatever its constructor gives. */
  readonly scheduled?: true;
  /** How many claims a worker gave up. pg-boss counts them as attempts, and we do not. */
  readonly handedBack?: number;
  readonly owner?: StoredOwner;
  /** A digest of the tenant and the key of `withoutOverlapping`, the same for each command. */
  readonly lock?: string;
  /** The unique key that the job holds until it ends, and takes again when it is retried. */
  readonly uniqueKey?: string;
}

/** A `JobOwner`, with the subscriber and the queue that its notices go to. */
export interface StoredOwner {
  readonly subscriber: string;
  readonly queue: string;
  readonly key: string;
  readonly role: string;
  readonly awaitsSuccess?: boolean;
}

export function readEnvelope(data: unknown): Envelope {
  const { format, name, version, subscriber } = Object(data) as Record<string, unknown>;
  if (typeof format === 'number' && format > FORMAT) {
    throw new UnreadablePayloadError(
      `The job is stored in format ${format}, and this release of nestjs-mediator reads up to ${FORMAT}. ` +
        'Upgrade the workers, then retry the job.',
    );
  }
  const wellFormed =
    format === FORMAT &&
    typeof name === 'string' &&
    Number.isInteger(version) &&
    (subscriber === undefined || typeof subscriber === 'string');
  if (!wellFormed) {
    throw new UnreadablePayloadError(
      'The job was not written by nestjs-mediator. Give other users of pg-boss their own queue or schema.',
    );
  }
  return data as Envelope;
}

export function handedBack(data: unknown): number {
  const count = (data as Partial<Envelope> | null)?.handedBack;
  return Number.isInteger(count) && count! > 0 && count! < 2 ** 30 ? count! : 0;
}

/** 1 on a job's first run. */
export function attemptOf({ retryCount, data }: { retryCount: number; data: unknown }): number {
  return Math.max(1, retryCount + 1 - handedBack(data));
}
