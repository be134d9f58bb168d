// The core's names in four parts, from those that every app needs to those that none does.

// 1. What every app needs: the module, the mediator, messages, their handlers, and pipelines.

export { MediatorModule } from './mediator.module.js';
export { Mediator } from './mediator.js';
export { Command, Query } from '@nestjs/cqrs';
export { CommandHandler, Notification, QueryHandler } from './declarations/handler-decorators.js';
export type { Handler } from './messages/message.js';
export { Pipeline } from './declarations/pipeline-decorators.js';
export type { Next, PipelineBehavior } from './messages/pipeline.js';
export { MediatorContext } from './context/mediator-context.js';

// 2. What an app adds when it needs it, by topic.

// Options
export type { MediatorAsyncOptions } from './mediator.module.js';
export type { ErrorInfo, MediatorOptions } from './settings/options.js';
export type { PipeStep, PublishOptions, SendOptions } from './mediator.js';

// Messages and handlers
export { type Class, type ResultOf, StreamQuery } from './messages/message.js';
export { MessageName, messageNameOf } from './declarations/message-name.js';
export type { MessageIdentity, MessageNameOptions } from './messages/message-identity.js';
export {
  type HandlerOptions,
  InternalHandler,
  type NotificationOptions,
  SendOn,
} from './declarations/handler-decorators.js';
export type { Delivery } from './declarations/declarations.js';

// Pipelines
export { SkipGlobalPipelines } from './declarations/pipeline-decorators.js';
export type { PipelineEntry, PipelineInfo } from './messages/pipeline.js';
export { type LoggingOptions, LoggingPipeline } from './logging/logging.pipeline.js';

// The context
export type { Principal, Tenant } from './messages/caller.js';
export type { ContextKey, ContextValues } from './context/mediator-context.js';
export type { JobInfo } from './context/frame.js';

// Authorization
export {
  AllowAnonymous,
  Authorize,
  ForbiddenError,
  type Policy,
  RequirePermission,
  SYSTEM_PRINCIPAL,
  UnauthenticatedError,
} from './authorization/rules.js';

// Validation, and building a message from plain data
export {
  ensureValid,
  SkipValidation,
  Validated,
  validateMessage,
} from './validation/validate-message.js';
export type { ValidationOptions } from './rules/options.js';
export { ValidationFailedError, type ValidationIssue } from './rules/validation-failed-error.js';
export { buildMessage, type BuildMessageOptions } from './binding/build-message.js';
export { UnknownNestedTypeError } from './binding/message-fields.js';

// Retries and time limits
export { Retry, type RetryOptions } from './resilience/retry.js';
export { type Attempt, attemptOf } from './resilience/attempt.js';
export { MediatorTimeoutError, Timeout } from './resilience/timeout.js';

// Jobs. An engine runs them, such as the one in 'nestjs-mediator/pg-boss'.
export type { EnqueueBatchOptions, EnqueueOptions, EnqueueResult } from './jobs/job-queue.js';
export { Jobs, type JobStatus, type QueueStats } from './jobs/jobs.js';
export { FailedJobs, type FailedJob, type FailedJobFilter } from './jobs/failed-jobs.js';
export type { PayloadClassList } from './messages/message-identity.js';
export {
  PayloadTooLargeError,
  UnreadablePayloadError,
  UnstorablePayloadError,
} from './jobs/payload-errors.js';

// What Mediator.describe() returns
export type {
  HandlerDescription,
  MediatorDescription,
  PipelineDescription,
  SubscriberDescription,
} from './planning/describe.js';

// Errors that belong to no one topic
export {
  HandlerNotFoundError,
  InvalidMessageError,
  MediatorConfigurationError,
  MissingTenantError,
  PublishError,
} from './messages/errors.js';

// 3. The extension API, for those who write an add-on. See docs/extending.md.

// A decorator that brings a pipeline
export { createMarker, type Marker, type MarkerOptions } from './declarations/marker.js';
export {
  type AppDraft,
  type HandlerInfo,
  type MediatorExtension,
  type PlanDraft,
  provideExtension,
  type Stage,
} from './extending/extension.js';
export { MediatorHttpError } from './messages/errors.js';
export { canonicalTenant } from './context/canonical-tenant.js';
export { principalIdOf } from './context/principal-id.js';

// Another ORM
export { ACROSS_TENANTS, UNIT_OF_WORK } from './context/data-access.js';
export { SqlDatabase, type SqlConnection } from './jobs/sql-database.js';

// Another job engine
export { JobQueue, type JobRequest } from './jobs/job-queue.js';
export type { RunningJob } from './context/frame.js';
export { JOB_WORKER_DISABLED, JobTracing } from './jobs/job-hooks.js';
export { PayloadCodec, type PayloadCodecOptions } from './jobs/codec.js';
export type { JsonValue } from './jobs/payload-format.js';

// Another entry point or bus
export { MediatorPlans } from './dispatch/mediator-plans.js';
export type { Plan } from './extending/extension.js';
export { type Inspection, inspectMediator } from './planning/describe.js';
export { messageClassOf } from './messages/message-class.js';
export { needsMediator } from './declarations/declarations.js';
export { type MessageField, messageFields } from './binding/message-fields.js';
export type { FieldType } from './binding/shape.js';

// 4. For this package's own add-ons. These are left out of the published types, and may change.

/** @internal */
export { refusing, shown } from './messages/refusals.js';
/** @internal */
export { Activity, type Watcher } from './dispatch/activity.js';
/** @internal */
export { JobDriver, type JobFailure } from './jobs/job-driver.js';
/** @internal */
export type { JobOwner } from './jobs/job-queue.js';
/** @internal */
export {
  JobOwnerPruning,
  OWNED_JOB,
  OwnedJobEnded,
  type StoredMessage,
} from './jobs/job-owners.js';
