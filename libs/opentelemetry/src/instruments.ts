import { Injectable } from '@nestjs/common';
import {
  type Attributes,
  type Counter,
  type Histogram,
  type MeterProvider,
  metrics,
} from '@opentelemetry/api';
import { SCOPE } from './operation.js';

// The conventions' boundaries, after three lower ones: most dispatches take less than their 5 ms.
const BOUNDARIES = [
  0.0001, 0.0005, 0.001, 0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10,
];

/** The two consumer metrics of the messaging conventions. */
@Injectable()
export class Instruments {
  private current: { provider: MeterProvider; duration: Histogram; consumed: Counter } | undefined;

  record(seconds: number, attributes: Attributes): void {
    // Instruments made before the SDK has registered its provider would stay silent for good.
    const provider = metrics.getMeterProvider();
    if (this.current?.provider !== provider) {
      const meter = provider.getMeter(SCOPE);
      this.current = {
        provider,
        duration: meter.createHistogram('messaging.process.duration', {
          description: 'The time that a handler or subscriber took, with its pipelines.',
          unit: 's',
          advice: { explicitBucketBoundaries: BOUNDARIES },
        }),
        consumed: meter.createCounter('messaging.client.consumed.messages', {
          description: 'The messages that were given to a handler or subscriber.',
          unit: '{message}',
        }),
      };
    }
    this.current.duration.record(seconds, attributes);
    this.current.consumed.add(1, attributes);
  }
}
