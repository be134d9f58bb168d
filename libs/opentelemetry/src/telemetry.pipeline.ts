import { Inject, Injectable } from '@nestjs/common';
import { context, SpanKind, trace } from '@opentelemetry/api';
import {
  MediatorContext,
  type Next,
  type PipelineBehavior,
  type PipelineInfo,
} from 'nestjs-mediator';
import { ATTEMPT, enterJob, PropagatingJobTracing } from './job-tracing.js';
import { type Operation, SCOPE } from './operation.js';
import { type Finish, Outcomes } from './outcomes.js';

/** Makes one span and one measurement of each run of a chain. */
@Injectable()
export class TelemetryPipeline implements PipelineBehavior<Operation> {
  private readonly tracer = trace.getTracer(SCOPE);

  constructor(
    @Inject(MediatorContext) private readonly mediator: MediatorContext,
    @Inject(Outcomes) private readonly outcomes: Outcomes,
    @Inject(PropagatingJobTracing) private readonly jobs: PropagatingJobTracing,
  ) {}

  async handle(message: unknown, next: Next, info: PipelineInfo<Operation>): Promise<unknown> {
    const { spanName, isStream } = info.options;
    const { job } = this.mediator;
    const attempt = job && this.mediator.local(ATTEMPT);
    // `restoreContext` may send a query before the job's own message.
    const isAttempt = attempt?.job.name === info.name && !attempt.finish;
    // One that timed out before its chain began has been reported.
    if (isAttempt && attempt.ended) return next(message);

    const active = context.active();
    const inJob = job && enterJob(job, active);
    const parent = inJob ?? active;
    let { attributes } = info.options;
    if (inJob) attributes = { ...attributes, 'mediator.job.queue': job.queue };
    const span = inJob
      ? this.jobs.startJobSpan(spanName, attributes, job, parent)
      : this.tracer.startSpan(spanName, { kind: SpanKind.INTERNAL, attributes }, parent);
    if (span.isRecording()) {
      span.setAttributes({
        'messaging.message.conversation_id': this.mediator.correlationId,
        'mediator.tenant.id': this.mediator.tenant?.id,
      });
    }

    const finish = this.outcomes.finisher(span, attributes);
    const inSpan = trace.setSpan(parent, span);
    if (isAttempt) {
      attempt.finish = finish;
      return context.with(inSpan, next, undefined, message);
    }
    try {
      const result = await context.with(inSpan, next, undefined, message);
      if (isStream && isAsyncIterable(result)) return untilClosed(result, finish);
      finish();
      return result;
    } catch (error) {
      finish({ error });
      throw error;
    }
  }
}

function isAsyncIterable(value: unknown): value is AsyncIterable<unknown> {
  return Symbol.asyncIterator in Object(value);
}

/** A stream's work is done while it is read, so its span lasts until it ends, fails or is closed. */
function untilClosed(
  items: AsyncIterable<unknown>,
  finish: Finish,
): AsyncIterableIterator<unknown> {
  const iterator = items[Symbol.asyncIterator]();
  return {
    async next() {
      try {
        const item = await iterator.next();
        if (item.done) finish();
        return item;
      } catch (error) {
        finish({ error });
        throw error;
      }
    },
    async return(value: unknown) {
      try {
        return (await iterator.return?.(value)) ?? { done: true, value };
      } finally {
        finish();
      }
    },
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}
