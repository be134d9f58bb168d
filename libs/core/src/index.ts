export { Command, Query } from '@nestjs/cqrs';

export { Mediator, type PipeStep, type PublishOptions, type SendOptions } from './mediator.js';
export { type MediatorAsyncOptions, MediatorModule } from './mediator.module.js';
export type { ErrorInfo, MediatorOptions } from './settings/options.js';
export {
  HandlerNotFoundError,
  InvalidMessageError,
  MediatorConfigurationError,
  MediatorHttpError,
  MissingTenantError,
  PublishError,
} from './messages/errors.js';

export { type Class, type Handler, type ResultOf, StreamQuery } from './messages/message.js';
export type { MessageIdentity, MessageNameOptions } from './messages/message-identity.js';
/** @internal */
export { refusing, shown } from './messages/refusals.js';
export { messageClassOf } from './messages/message-class.js';
export { MessageName, messageNameOf } from './declarations/message-name.js';
export { type Delivery, needsMediator } from './declarations/declarations.js';
export {
  CommandHandler,
  type HandlerOptions,
  InternalHandler,
  Notification,
  type NotificationOptions,
  QueryHandler,
  SendOn,
} from './declarations/handler-decorators.js';

export { Pipeline, SkipGlobalPipelines } from './declarations/pipeline-decorators.js';
export { type LoggingOptions, LoggingPipeline } from './logging/logging.pipeline.js';
export type { Next, PipelineBehavior, PipelineEntry, PipelineInfo } from './messages/pipeline.js';

export type { JobInfo, RunningJob } from './context/frame.js';
export type { Principal, Tenant } from './messages/caller.js';
export {
  type ContextKey,
  type ContextValues,
  MediatorContext,
} from './context/mediator-context.js';
export { canonicalTenant } from './context/canonical-tenant.js';
export { principalIdOf } from './context/principal-id.js';

export { ACROSS_TENANTS, UNIT_OF_WORK } from './context/data-access.js';
export { createMarker, type Marker, type MarkerOptions } from './declarations/marker.js';
export { MediatorPlans } from './dispatch/mediator-plans.js';
export type { Plan } from './extending/extension.js';
export {
  type HandlerDescription,
  type Inspection,
  inspectMediator,
  type MediatorDescription,
  type PipelineDescription,
  type SubscriberDescription,
} from './planning/describe.js';
export {
  type AppDraft,
  type HandlerInfo,
  type MediatorExtension,
  type PlanDraft,
  provideExtension,
  type Stage,
} from './extending/extension.js';

export {
  AllowAnonymous,
  Authorize,
  ForbiddenError,
  type Policy,
  RequirePermission,
  SYSTEM_PRINCIPAL,
  UnauthenticatedError,
} from './authorization/rules.js';

export { buildMessage, type BuildMessageOptions } from './binding/build-message.js';
export {
  messageFields,
  UnknownNestedTypeError,
  type MessageField,
} from './binding/message-fields.js';
export type { FieldType } from './binding/shape.js';

export { PayloadCodec, type PayloadCodecOptions } from './jobs/codec.js';
export type { PayloadClassList } from './messages/message-identity.js';
export {
  PayloadTooLargeError,
  UnreadablePayloadError,
  UnstorablePayloadError,
} from './jobs/payload-errors.js';
export type { JsonValue } from './jobs/payload-format.js';
export { FailedJobs, type FailedJob, type FailedJobFilter } from './jobs/failed-jobs.js';
export { JOB_WORKER_DISABLED, JobTracing } from './jobs/job-hooks.js';
/** @internal */
export {
  JobOwnerPruning,
  OWNED_JOB,
  OwnedJobEnded,
  type StoredMessage,
} from './jobs/job-owners.js';
/** @internal */
export type { JobOwner } from './jobs/job-queue.js';
export { Jobs, type JobStatus, type QueueStats } from './jobs/jobs.js';
export { SqlDatabase, type SqlConnection } from './jobs/sql-database.js';
export {
  JobQueue,
  type EnqueueBatchOptions,
  type EnqueueOptions,
  type EnqueueResult,
  type JobRequest,
} from './jobs/job-queue.js';

/** @internal */
export { JobDriver, type JobFailure } from './jobs/job-driver.js';
/** @internal */
export { Activity, type Watcher } from './dispatch/activity.js';

export { type Attempt, attemptOf } from './resilience/attempt.js';
export { Retry, type RetryOptions } from './resilience/retry.js';
export { MediatorTimeoutError, Timeout } from './resilience/timeout.js';

export type { ValidationOptions } from './rules/options.js';
export {
  ensureValid,
  SkipValidation,
  Validated,
  validateMessage,
} from './validation/validate-message.js';
export { ValidationFailedError, type ValidationIssue } from './rules/validation-failed-error.js';
