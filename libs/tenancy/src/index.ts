export { InvalidTenantIdError, TenantAccessDeniedError } from './errors.js';
export type { TenancyOptions, TenantAccess, TenantGrant, TenantRequest } from './options.js';
export {
  fromHeader,
  fromParam,
  fromPayload,
  fromQuery,
  fromSession,
  fromSubdomain,
  type SubdomainOptions,
  type TenantSource,
} from './sources.js';
export { TenancyInterceptor } from './tenancy.interceptor.js';
export { type TenancyAsyncOptions, TenancyModule } from './tenancy.module.js';
export { WithoutTenant } from './without-tenant.js';
