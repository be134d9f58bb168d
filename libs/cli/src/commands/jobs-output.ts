import type { FailedJob, JobStatus, QueueStats } from 'nestjs-mediator';
import type { Invocation } from '../app/open-app.js';
import { asJson } from '../terminal.js';

const LONGEST_ERROR = 80;

export function printFailed({ args, terminal }: Invocation, failed: readonly FailedJob[]): void {
  if (args.has('json')) return terminal.json(failed);
  if (failed.length === 0) return terminal.line('No failed jobs.');
  terminal.table(
    ['ID', 'NAME', 'QUEUE', 'TENANT', 'ATTEMPTS', 'FAILED AT', 'ERROR'],
    failed.map(({ id, name = '-', subscriber, queue, tenantId, attempts, failedAt, error }) => [
      id,
      subscriber ? `${name} → ${subscriber}` : name,
      queue,
      tenantId ?? '-',
      String(attempts),
      failedAt.toISOString(),
      error.message.length > LONGEST_ERROR
        ? `${error.message.slice(0, LONGEST_ERROR)}…`
        : error.message,
    ]),
  );
}

export function printStats({ args, terminal }: Invocation, stats: readonly QueueStats[]): void {
  if (args.has('json')) return terminal.json(stats);
  if (stats.length === 0) return terminal.line('No queues.');
  terminal.table(
    ['QUEUE', 'WAITING', 'RUNNING', 'FAILED', 'OLDEST DUE', 'PAUSED'],
    stats.map(({ queue, waiting, running, failed, oldestDueAge, paused }) => [
      queue,
      ...[waiting, running, failed].map(String),
      oldestDueAge > 0 ? durationOf(oldestDueAge) : '-',
      paused ? 'yes' : 'no',
    ]),
  );
}

export function printJob({ args, terminal }: Invocation, job: JobStatus): void {
  if (args.has('json')) return terminal.json(job);
  const fields = {
    ID: job.id,
    Name: job.name,
    Queue: job.queue,
    State: job.state,
    Attempts: String(job.attempts),
    'Run at': job.runAt.toISOString(),
    Progress: JSON.stringify(job.progress, asJson),
    Result: JSON.stringify(job.result, asJson),
    Error: job.error?.message,
  };
  terminal.table(
    undefined,
    Object.entries(fields).flatMap(([label, text]) => (text === undefined ? [] : [[label, text]])),
  );
}

function durationOf(ms: number): string {
  const seconds = Math.floor(ms / 1000);
  if (seconds < 120) return `${seconds} s`;
  return seconds < 7_200 ? `${Math.floor(seconds / 60)} min` : `${Math.floor(seconds / 3_600)} h`;
}
