import { type DynamicModule, Module } from '@nestjs/common';
import { APP_INTERCEPTOR } from '@nestjs/core';
import { MediatorModule, provideExtension } from 'nestjs-mediator';
import { TENANCY_OPTIONS, type TenancyOptions } from './options.js';
import { TenantParameters } from './swagger-internals.js';
import { TenancyInterceptor } from './tenancy.interceptor.js';
import { TenantResolver } from './tenant-resolver.js';
import { requireTenant, TenantPipeline } from './without-tenant.js';

/** Gives each request its tenant, and makes every request handler need one. */
@Module({})
export class TenancyModule {
  static forRoot(options: TenancyOptions): DynamicModule {
    return {
      module: TenancyModule,
      global: true,
      imports: [MediatorModule, ...(options.imports ?? [])],
      providers: [
        { provide: TENANCY_OPTIONS, useValue: options },
        { provide: APP_INTERCEPTOR, useClass: TenancyInterceptor },
        TenantResolver,
        TenantPipeline,
        TenantParameters,
        provideExtension({
          name: 'TenancyModule',
          plan: requireTenant,
          check: (app) => problemsOf(options).forEach((problem) => app.problem(problem)),
        }),
      ],
      exports: [TenantResolver],
    };
  }
}

function problemsOf({ sources, access, idFormat }: TenancyOptions): string[] {
  const problems: string[] = [];
  if (typeof access !== 'function') {
    problems.push(
      'TenancyModule has no `access` class, so nothing would check that a caller belongs to a tenant. ' +
        'Give it one; if you did, a circular import is the likely cause.',
    );
  }
  if (!Array.isArray(sources) || !sources.every((source) => typeof source === 'function')) {
    problems.push(
      "TenancyModule's `sources` is not a list of sources. Give it one, such as [fromHeader('x-tenant-id')].",
    );
  }
  if (idFormat !== undefined && idFormat !== 'uuid' && typeof idFormat.test !== 'function') {
    problems.push(
      `TenancyModule's \`idFormat\` is ${String(idFormat)}. Use 'uuid' or a regular expression.`,
    );
  }
  return problems;
}
