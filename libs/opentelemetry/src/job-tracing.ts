import { Injectable } from '@nestjs/common';
import {
  type Context,
  context,
  createContextKey,
  propagation,
  ROOT_CONTEXT,
} from '@opentelemetry/api';
import { type JobInfo, JobTracing } from 'nestjs-mediator';

const RESUMED = createContextKey('nestjs-mediator resumed trace');
const JOB = createContextKey('nestjs-mediator job');

/** Stores the trace with a job in the format of the app's propagator. */
@Injectable()
export class PropagatingJobTracing extends JobTracing {
  capture(): Record<string, string> | undefined {
    const carrier: Record<string, string> = {};
    propagation.inject(context.active(), carrier);
    return Object.keys(carrier).length > 0 ? carrier : undefined;
  }

  resume<T>(carrier: Readonly<Record<string, string>>, run: () => T): T {
    return context.with(propagation.extract(ROOT_CONTEXT, carrier).setValue(RESUMED, true), run);
  }
}

/** The parent context for a job's outermost span, or undefined if that span has been started. */
export function enterJob(job: JobInfo, active: Context): Context | undefined {
  if (active.getValue(JOB) === job) return undefined;
  // Without a stored trace, what is active belongs to whatever woke the worker.
  return (active.getValue(RESUMED) ? active.deleteValue(RESUMED) : ROOT_CONTEXT).setValue(JOB, job);
}
