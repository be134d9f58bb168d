export {
  FailedJobs,
  type FailedJob,
  type FailedJobFilter,
  Jobs,
  type JobStatus,
  type QueueStats,
} from 'nestjs-mediator';
export {
  Job,
  Schedule,
  type JobOptions,
  type JobTag,
  type ScheduleOptions,
} from './catalog/decorators.js';
export { InvalidJobError, JobsStoppedError, JobTimeoutError } from './errors.js';
export { JobFailed } from './catalog/job-failed.js';
export type { JobsOptions, StoredContext, JobWorkerOptions } from './options/jobs-options.js';
export { JobsModule, type JobsAsyncOptions } from './jobs.module.js';
export { jobsSchemaSql } from './storage/tables.js';
