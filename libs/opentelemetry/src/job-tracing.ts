import { Inject, Injectable } from '@nestjs/common';
import {
  type Attributes,
  type Context,
  context,
  createContextKey,
  propagation,
  ROOT_CONTEXT,
  type Span,
  SpanKind,
  trace,
} from '@opentelemetry/api';
import {
  type ContextKey,
  type EnqueueResult,
  type JobInfo,
  JobTracing,
  MediatorContext,
} from 'nestjs-mediator';
import { messagingAttributes, SCOPE } from './operation.js';
import { type Finish, Outcomes } from './outcomes.js';

const RESUMED = createContextKey('nestjs-mediator resumed trace');
const JOB = createContextKey('nestjs-mediator job');

type Attempted = Parameters<JobTracing['attempt']>[0];
type Enqueued = Parameters<JobTracing['enqueue']>[0];

/** An attempt that a worker is running. The worker says how it ended, not the handler's chain. */
interface Attempt {
  readonly job: Attempted;
  /** Ends the span of the job's chain, once that has begun. */
  finish?: Finish;
  ended?: true;
}

export const ATTEMPT: ContextKey<Attempt> = Symbol('job attempt');

/** Stores the trace with a job in the format of the app's propagator, and reports both its ends. */
@Injectable()
export class PropagatingJobTracing extends JobTracing {
  private readonly tracer = trace.getTracer(SCOPE);

  constructor(
    @Inject(MediatorContext) private readonly mediator: MediatorContext,
    @Inject(Outcomes) private readonly outcomes: Outcomes,
  ) {
    super();
  }

  capture(): Record<string, string> | undefined {
    const carrier: Record<string, string> = {};
    propagation.inject(context.active(), carrier);
    return Object.keys(carrier).length > 0 ? carrier : undefined;
  }

  resume<T>(carrier: Readonly<Record<string, string>>, run: () => T): T {
    return context.with(propagation.extract(ROOT_CONTEXT, carrier).setValue(RESUMED, true), run);
  }

  override attempt<T>(job: Attempted, run: () => Promise<T>): Promise<T> {
    const attempt: Attempt = { job };
    const start = performance.now();
    return this.resume(job.trace ?? {}, async () => {
      try {
        const result = await this.mediator.withLocal(ATTEMPT, attempt, run);
        attempt.finish?.();
        return result;
      } catch (error) {
        (attempt.finish ?? this.withoutChain(job, start))({ error });
        throw error;
      } finally {
        attempt.ended = true;
      }
    });
  }

  override async enqueue(
    jobs: Enqueued,
    run: () => Promise<EnqueueResult[]>,
  ): Promise<EnqueueResult[]> {
    const name = common(jobs.map((job) => job.name));
    const span = this.tracer.startSpan(name === undefined ? 'send' : `send ${name}`, {
      kind: SpanKind.PRODUCER,
      attributes: {
        ...messagingAttributes('send', name, common(jobs.map((job) => job.subscriber))),
        'messaging.message.conversation_id': this.mediator.correlationId,
        'mediator.tenant.id': this.mediator.tenant?.id,
        'mediator.job.queue': common(jobs.map((job) => job.queue)),
      },
    });
    try {
      const results = await context.with(trace.setSpan(context.active(), span), run);
      const [first] = results;
      span.setAttributes(
        first && results.length === 1
          ? { 'messaging.message.id': first.id, 'mediator.job.duplicate': first.duplicate }
          : { 'messaging.batch.message_count': results.length },
      );
      return results;
    } catch (error) {
      this.outcomes.markFailed(span, error);
      throw error;
    } finally {
      span.end();
    }
  }

  /** For an attempt that failed before its handler's chain began, such as that of an unreadable job. */
  private withoutChain(job: Attempted, start: number): Finish {
    const attributes = {
      ...messagingAttributes('process', job.name, job.subscriber),
      'mediator.job.queue': job.queue,
    };
    const name = job.name === undefined ? 'process' : `process ${job.name}`;
    const span = this.startJobSpan(name, attributes, job, context.active());
    return this.outcomes.finisher(span, attributes, start);
  }

  /** `parent` holds the span that enqueued the job, if there was one. */
  startJobSpan(name: string, attributes: Attributes, job: JobInfo, parent: Context): Span {
    const producer = trace.getSpanContext(parent);
    const options = {
      kind: SpanKind.CONSUMER,
      links: producer && [{ context: producer }],
      attributes: {
        ...attributes,
        'messaging.message.id': job.id,
        'mediator.job.attempt': job.attempt,
      },
    };
    return this.tracer.startSpan(name, options, parent);
  }
}

/** The parent context for a job's outermost span, or undefined if that span has been started. */
export function enterJob(job: JobInfo, active: Context): Context | undefined {
  if (active.getValue(JOB) === job) return undefined;
  // Without a stored trace, what is active belongs to whatever woke the worker.
  return (active.getValue(RESUMED) ? active.deleteValue(RESUMED) : ROOT_CONTEXT).setValue(JOB, job);
}

function common<T>(values: readonly T[]): T | undefined {
  return new Set(values).size === 1 ? values[0] : undefined;
}
