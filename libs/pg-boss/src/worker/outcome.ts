import { HttpException } from '@nestjs/common';
import type { FailedJob } from 'nestjs-mediator';
import { maxBackoffOf } from '../enqueue/job-rows.js';

export type Failure = FailedJob['error'];

export type Outcome =
  /** `result` is encoded. */
  | { readonly status: 'completed'; readonly result?: unknown }
  /** Retried after `retryIn` ms, if attempts are left. */
  | { readonly status: 'failed'; readonly error: Failure; readonly retryIn: number }
  /** Trying again would change nothing. */
  | { readonly status: 'refused'; readonly error: Failure }
  /** Goes back to the queue through no fault of its own, and loses no attempt. */
  | { readonly status: 'released' };

export const RELEASED: Outcome = { status: 'released' };

/** The wait after the failure of `attempt`: one to two times `backoff`, doubled for each earlier one. */
export function backoffAfter(attempt: number, backoff: number): number {
  const wait = backoff * 2 ** Math.min(attempt - 1, 32) * (1 + Math.random());
  return Math.ceil(Math.min(maxBackoffOf({ backoff }), wait));
}

/** A 4xx says that the message is at fault, except for the two that mean "later". */
export function isRefusal(error: unknown): boolean {
  if (!(error instanceof HttpException)) return false;
  const status = error.getStatus();
  return status >= 400 && status < 500 && status !== 408 && status !== 429;
}

/** A whole batch is settled in one statement, so one error must never be more than jsonb can take. */
export function describeError(error: unknown): Failure {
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

/** What a job calls itself. Its data may be of any shape. */
export function namesIn(data: unknown): { name?: string; subscriber?: string } {
  const { name, subscriber } = Object(data) as Record<string, unknown>;
  return { name: storable(name), subscriber: storable(subscriber) };
}
