import { HttpException } from '@nestjs/common';
import type { FailedJob } from 'nestjs-mediator';

export type Outcome =
  | { readonly status: 'completed'; readonly hasDependents?: boolean }
  /** Retried if attempts are left: after `retryIn` ms, or else on pg-boss's own back-off. */
  | { readonly status: 'failed'; readonly error: FailedJob['error']; readonly retryIn?: number }
  /** Trying again would change nothing. */
  | { readonly status: 'refused'; readonly error: FailedJob['error'] }
  /** The worker is shutting down or has claimed too much, which is no fault of the job's. */
  | { readonly status: 'released' };

/** A 4xx says that the message is at fault, except for the two that mean "later". */
export function isRefusal(error: unknown): boolean {
  if (!(error instanceof HttpException)) return false;
  const status = error.getStatus();
  return status >= 400 && status < 500 && status !== 408 && status !== 429;
}

/** A whole batch is settled in one statement, so one error must never be more than jsonb can take. */
export function describeError(error: unknown): FailedJob['error'] {
  const { name, message, code, stack } = Object(error) as Record<string, unknown>;
  return {
    message: storable(message) ?? storable(error) ?? 'The job threw a value that is not an error.',
    name: storable(name),
    code: storable(code),
    stack: storable(stack),
  };
}

function storable(text: unknown): string | undefined {
  if (typeof text !== 'string') return undefined;
  // oxlint-disable-next-line no-control-regex
  return text.slice(0, 8_000).replace(/[\u0000\ud800-\udfff]/gu, '\ufffd');
}
