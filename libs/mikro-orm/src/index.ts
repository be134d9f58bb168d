export {
  CommitUnknownError,
  CrossTenantWriteError,
  IdempotencyConflictError,
  InvalidIdempotencyKeyError,
  IsolationMismatchError,
  RollbackOnlyError,
  TransactionClosedError,
} from './errors.js';
export { FromEntity, type FromEntityOptions } from './from-entity.js';
export { idempotencySql } from './idempotency/idempotency-store.js';
export {
  type IdempotencyKey,
  Idempotent,
  type IdempotentOptions,
} from './idempotency/idempotent.js';
export { MikroOrmMediatorModule } from './mikro-orm-mediator.module.js';
export type { MikroOrmMediatorOptions } from './options.js';
export { type TenantRoleOptions, tenantRoleSql } from './tenancy/tenant-role.js';
export { type AcrossTenantsOptions, TenantScope } from './tenancy/tenant-scope.js';
export { TenantScoped, type TenantScopedOptions, WHOLE_TENANT } from './tenancy/tenant-scoped.js';
export {
  InTransaction,
  type InTransactionOptions,
  WithoutTransaction,
} from './transactions/decorators.js';
