// A row may be of any shape: being unreadable is one of the ways in which a job fails.
import type { FailedJob, JobStatus } from 'nestjs-mediator';
import { attemptOf, handedBack } from '../format/envelope.js';
import { readOutput } from '../storage/job-output.js';
import type { StoredJob } from './job-queries-internals.js';

const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i;
const NO_ERROR = { message: 'No error was recorded.' };

const STATES = {
  created: 'waiting',
  retry: 'waiting',
  active: 'running',
  completed: 'completed',
  cancelled: 'cancelled',
  failed: 'failed',
} as const;

export function isUuid(id: unknown): id is string {
  return typeof id === 'string' && UUID.test(id);
}

export function toFailedJob(job: StoredJob): FailedJob {
  const { id, queue, data, output, completedOn } = job;
  const envelope = fieldsOf(data);
  return {
    id,
    queue,
    name: textOf(envelope.name),
    subscriber: textOf(envelope.subscriber),
    tenantId: textOf(fieldsOf(fieldsOf(envelope.context).tenant).id),
    tags: Array.isArray(envelope.tags) ? envelope.tags.map(String) : [],
    payload: envelope.payload ?? data,
    attempts: attemptOf(job),
    failedAt: new Date(Number(completedOn)),
    error: failureIn(output),
  };
}

export function toStatus(job: StoredJob): JobStatus {
  const { id, queue, data, output, retryCount, startAfter, startedOn } = job;
  const state = STATES[job.state];
  const error = state === 'failed' ? failureIn(output) : errorIn(output);
  // A status is made to be shown to the tenant, and a stack is not.
  const { stack: _stack, ...shown }: FailedJob['error'] = error ?? NO_ERROR;
  return {
    id,
    name: textOf(fieldsOf(data).name),
    queue,
    state,
    attempts: startedOn === null ? 0 : Math.max(0, retryCount + 1 - handedBack(data)),
    runAt: new Date(Number(startAfter)),
    ...readOutput(output),
    ...(error && state !== 'completed' && { error: shown }),
  };
}

export function failureIn(output: unknown): FailedJob['error'] {
  return errorIn(output) ?? NO_ERROR;
}

function errorIn(output: unknown): FailedJob['error'] | undefined {
  // pg-boss wraps what it reports itself, such as a lost worker, in `value`.
  const { value = output } = fieldsOf(output);
  const error = fieldsOf(value);
  const message = textOf(error.message) ?? textOf(value);
  if (message === undefined) return undefined;
  return {
    message,
    name: textOf(error.name),
    code: textOf(error.code),
    stack: textOf(error.stack),
  };
}

export function fieldsOf(value: unknown): Record<string, unknown> {
  return Object(value) as Record<string, unknown>;
}

function textOf(value: unknown): string | undefined {
  return typeof value === 'string' ? value : undefined;
}
