export { OpenTelemetryModule } from './opentelemetry.module.js';
export type { OpenTelemetryOptions } from './outcomes.js';
