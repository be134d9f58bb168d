import { type DynamicModule, Global, Module } from '@nestjs/common';
import { JobTracing, MediatorModule, provideExtension } from 'nestjs-mediator';
import { Instruments } from './instruments.js';
import { PropagatingJobTracing } from './job-tracing.js';
import { operationOf } from './operation.js';
import { type OpenTelemetryOptions, Outcomes, TELEMETRY_OPTIONS } from './outcomes.js';
import { QueueGauges } from './queue-gauges.js';
import { TelemetryPipeline } from './telemetry.pipeline.js';

const extension = provideExtension({
  name: 'OpenTelemetryModule',
  plan: (draft) => draft.add('telemetry', { use: TelemetryPipeline, options: operationOf(draft) }),
});

// Static, so that it exists once however OpenTelemetryModule is imported.
@Global()
@Module({
  imports: [MediatorModule],
  providers: [
    extension,
    Instruments,
    Outcomes,
    QueueGauges,
    TelemetryPipeline,
    PropagatingJobTracing,
    { provide: JobTracing, useExisting: PropagatingJobTracing },
  ],
  exports: [JobTracing],
})
class TelemetryCoreModule {}

/** Reports a span and metrics for each handler and subscriber to the app's OpenTelemetry SDK. */
@Module({ imports: [TelemetryCoreModule] })
export class OpenTelemetryModule {
  static forRoot(options: OpenTelemetryOptions = {}): DynamicModule {
    return {
      module: OpenTelemetryModule,
      global: true,
      providers: [{ provide: TELEMETRY_OPTIONS, useValue: options }],
      exports: [TELEMETRY_OPTIONS],
    };
  }
}
