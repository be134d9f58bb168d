import { Inject, Injectable, Optional } from '@nestjs/common';
import { type Attributes, type Span, SpanStatusCode } from '@opentelemetry/api';
import { Instruments } from './instruments.js';
import { errorTypeOf } from './operation.js';

/** The options of `OpenTelemetryModule.forRoot`. */
export interface OpenTelemetryOptions {
  /** Adds an error's text and stack to its span. Off by default, as they can quote a payload. */
  recordExceptions?: boolean;
}

export const TELEMETRY_OPTIONS = Symbol('OpenTelemetryOptions');

export type Finish = (failure?: { error: unknown }) => void;

/** Reports how a piece of work ended. */
@Injectable()
export class Outcomes {
  constructor(
    @Inject(Instruments) private readonly instruments: Instruments,
    @Optional() @Inject(TELEMETRY_OPTIONS) private readonly options?: OpenTelemetryOptions,
  ) {}

  /** The returned function ends the span and records a measurement. Only its first call counts. */
  finisher(span: Span, attributes: Attributes, start = performance.now()): Finish {
    let finished = false;
    return (failure) => {
      if (finished) return;
      finished = true;
      const outcome = failure && this.markFailed(span, failure.error);
      span.end();
      this.instruments.record(
        (performance.now() - start) / 1000,
        outcome ? { ...attributes, ...outcome } : attributes,
      );
    };
  }

  markFailed(span: Span, error: unknown): Attributes {
    const outcome = { 'error.type': errorTypeOf(error) };
    span.setAttributes(outcome).setStatus({ code: SpanStatusCode.ERROR });
    if (this.options?.recordExceptions) span.recordException(error as Error);
    return outcome;
  }
}
