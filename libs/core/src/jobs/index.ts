export { PayloadCodec, type PayloadCodecOptions } from './codec.js';
export type { PayloadClassList } from './payload-classes.js';
export {
  PayloadTooLargeError,
  UnreadablePayloadError,
  UnstorablePayloadError,
} from './payload-errors.js';
export type { JsonValue } from './payload-format.js';
export { FailedJobs, type FailedJob, type FailedJobFilter } from './failed-jobs.js';
export { JOB_WORKER_DISABLED, JobTracing } from './job-hooks.js';
export { SqlDatabase, type SqlConnection } from './sql-database.js';
export {
  JobQueue,
  type EnqueueBatchOptions,
  type EnqueueOptions,
  type EnqueueResult,
  type JobRequest,
} from './job-queue.js';
