export { OpenTelemetryModule } from './opentelemetry.module.js';
export type { OpenTelemetryOptions } from './telemetry.pipeline.js';
