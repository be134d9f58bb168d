import { Inject, Injectable, Optional } from '@nestjs/common';
import { context, type Span, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import {
  MediatorContext,
  type Next,
  type PipelineBehavior,
  type PipelineInfo,
} from 'nestjs-mediator';
import { Instruments } from './instruments.js';
import { enterJob } from './job-tracing.js';
import { errorTypeOf, type Operation, SCOPE } from './operation.js';

/** The options of `OpenTelemetryModule.forRoot`. */
export interface OpenTelemetryOptions {
  /** Adds an error's text and stack to its span. Off by default, as they can quote a payload. */
  recordExceptions?: boolean;
}

export const TELEMETRY_OPTIONS = Symbol('OpenTelemetryOptions');

type Finish = (failure?: { error: unknown }) => void;

/** Makes one span and one measurement of each run of a chain. */
@Injectable()
export class TelemetryPipeline implements PipelineBehavior<Operation> {
  private readonly tracer = trace.getTracer(SCOPE);

  constructor(
    @Inject(MediatorContext) private readonly mediator: MediatorContext,
    @Inject(Instruments) private readonly instruments: Instruments,
    @Optional() @Inject(TELEMETRY_OPTIONS) private readonly options?: OpenTelemetryOptions,
  ) {}

  async handle(message: unknown, next: Next, info: PipelineInfo<Operation>): Promise<unknown> {
    const { spanName, attributes, isStream } = info.options;
    const { job } = this.mediator;
    const active = context.active();
    const inJob = job && enterJob(job, active);
    const parent = inJob ?? active;
    const kind = inJob ? SpanKind.CONSUMER : SpanKind.INTERNAL;
    const span = this.tracer.startSpan(spanName, { kind, attributes }, parent);
    if (span.isRecording()) {
      span.setAttributes({
        'messaging.message.conversation_id': this.mediator.correlationId,
        'mediator.tenant.id': this.mediator.tenant?.id,
        ...(inJob && {
          'messaging.message.id': job.id,
          'mediator.job.queue': job.queue,
          'mediator.job.attempt': job.attempt,
        }),
      });
    }

    const finish = this.finisher(span, info.options);
    try {
      const result = await context.with(trace.setSpan(parent, span), next, undefined, message);
      if (isStream && isAsyncIterable(result)) return untilClosed(result, finish);
      finish();
      return result;
    } catch (error) {
      finish({ error });
      throw error;
    }
  }

  private finisher(span: Span, { attributes }: Operation): Finish {
    const start = performance.now();
    let finished = false;
    return (failure) => {
      if (finished) return;
      finished = true;
      const outcome = failure && { 'error.type': errorTypeOf(failure.error) };
      if (failure) {
        span.setAttributes(outcome!).setStatus({ code: SpanStatusCode.ERROR });
        if (this.options?.recordExceptions) span.recordException(failure.error as Error);
      }
      span.end();
      this.instruments.record(
        (performance.now() - start) / 1000,
        outcome ? { ...attributes, ...outcome } : attributes,
      );
    };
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
