export {
  type AcrossTenantsOptions,
  CommitUnknownError,
  CrossTenantWriteError,
  IdempotencyConflictError,
  type IdempotencyKey,
  idempotencySql,
  Idempotent,
  type IdempotentOptions,
  InTransaction,
  type InTransactionOptions,
  InvalidIdempotencyKeyError,
  IsolationMismatchError,
  RollbackOnlyError,
  type TenantRoleOptions,
  tenantRoleSql,
  TenantScope,
  TransactionClosedError,
  WHOLE_TENANT,
  WithoutTransaction,
} from 'nestjs-mediator/postgres';
export { FromEntity, type FromEntityOptions } from './from-entity.js';
export {
  type MikroOrmMediatorAsyncOptions,
  MikroOrmMediatorModule,
  type MikroOrmMediatorOptions,
} from './mikro-orm-mediator.module.js';
export { TenantScoped, type TenantScopedOptions } from './tenancy/tenant-scoped.js';
