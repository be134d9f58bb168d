export {
  CommitUnknownError,
  CrossTenantWriteError,
  IdempotencyConflictError,
  InvalidIdempotencyKeyError,
  IsolationMismatchError,
  RollbackOnlyError,
  TransactionClosedError,
} from './errors.js';
export { idempotencySql } from './idempotency/idempotency-store.js';
export {
  type IdempotencyKey,
  Idempotent,
  type IdempotentOptions,
} from './idempotency/idempotent.js';
export type { DatabaseOptions } from './options.js';
export type { PgPool } from './orms/pg-pool.js';
export { poolOf } from './orms/pool-of.js';
export {
  type PostgresAsyncOptions,
  PostgresModule,
  type PostgresOptions,
} from './postgres.module.js';
export { type TenantPolicyOptions, tenantPolicySql, WHOLE_TENANT } from './tenancy/policies.js';
export { type TenantRoleOptions, tenantRoleSql } from './tenancy/tenant-role.js';
export { type AcrossTenantsOptions, TenantScope } from './tenancy/tenant-scope.js';
export {
  InTransaction,
  type InTransactionOptions,
  WithoutTransaction,
} from './transactions/decorators.js';

/** @internal */
export * as kernel from './kernel.js';
