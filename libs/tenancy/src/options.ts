import type { ModuleMetadata } from '@nestjs/common';
import type { Class, Principal, Tenant } from 'nestjs-mediator';
import type { TenantSource } from './sources.js';

/** What a caller asks for, before anything is checked. */
export interface TenantRequest<User = unknown, Request = unknown> {
  /** Undefined when no source gave an id: answer with the user's default tenant, or with none. */
  readonly requestedId: string | undefined;
  /** `request.user`, as the guards left it. */
  readonly user: User | undefined;
  readonly request: Request;
}

/** The tenant that a caller may act in, and who the caller is there. */
export interface TenantGrant {
  readonly tenant: Tenant;
  /** Replaces the context's principal, for permissions that depend on the tenant. */
  readonly principal?: Principal | undefined;
}

/** Decides which tenant a request runs in. Returning `undefined` refuses a requested id. */
export interface TenantAccess<User = unknown, Request = unknown> {
  resolve(
    request: TenantRequest<User, Request>,
  ): TenantGrant | undefined | Promise<TenantGrant | undefined>;
}

/** The options of `TenancyModule.forRoot`. */
export interface TenancyOptions {
  /** Where to look for a tenant's id. The first that gives one counts. */
  sources: readonly TenantSource[];
  /** A singleton provider. If no module lists it, it is built from global providers and `imports`. */
  access: Class<TenantAccess>;
  /** A requested id of another form is a 400, and never reaches `access`. */
  idFormat?: 'uuid' | RegExp;
  /** Modules that export what an unlisted `access` injects. */
  imports?: ModuleMetadata['imports'];
}

export const TENANCY_OPTIONS = Symbol('TenancyOptions');
