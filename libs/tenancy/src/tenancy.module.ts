import {
  type ConfigurableModuleAsyncOptions,
  ConfigurableModuleBuilder,
  type DynamicModule,
  Module,
  type ModuleMetadata,
} from '@nestjs/common';
import { APP_INTERCEPTOR } from '@nestjs/core';
import { type AppDraft, MediatorModule, provideExtension } from 'nestjs-mediator';
import { TENANCY_OPTIONS, type TenancyOptions } from './options.js';
import { TenantParameters } from './swagger-internals.js';
import { TenancyInterceptor } from './tenancy.interceptor.js';
import { TenantResolver } from './tenant-resolver.js';
import { requireTenant, TenantPipeline } from './without-tenant.js';

/** The options of `TenancyModule.forRootAsync`. Its `imports` also serve an unlisted `access`. */
export type TenancyAsyncOptions = ConfigurableModuleAsyncOptions<
  Omit<TenancyOptions, 'imports'>,
  'createTenancyOptions'
>;

const { ConfigurableModuleClass } = new ConfigurableModuleBuilder<Omit<TenancyOptions, 'imports'>>({
  optionsInjectionToken: TENANCY_OPTIONS,
})
  .setFactoryMethodName('createTenancyOptions')
  .build();

const extension = provideExtension({ name: 'TenancyModule', plan: requireTenant, check });

/** Gives each request its tenant, and makes every request handler need one. */
@Module({ imports: [MediatorModule], providers: [extension] })
export class TenancyModule {
  static forRoot(options: TenancyOptions): DynamicModule {
    const providers = [{ provide: TENANCY_OPTIONS, useValue: options }];
    return configured({ imports: options.imports, providers });
  }

  static forRootAsync(options: TenancyAsyncOptions): DynamicModule {
    return configured(ConfigurableModuleClass.registerAsync(options));
  }
}

function configured({ imports = [], providers = [] }: ModuleMetadata): DynamicModule {
  return {
    module: TenancyModule,
    global: true,
    imports,
    providers: [
      ...providers,
      { provide: APP_INTERCEPTOR, useClass: TenancyInterceptor },
      TenantResolver,
      TenantPipeline,
      TenantParameters,
    ],
    exports: [TenantResolver],
  };
}

function check(app: AppDraft): void {
  const [provider, second] = [...app.modules.values()].flatMap(
    ({ providers }) => providers.get(TENANCY_OPTIONS) ?? [],
  );
  if (!provider) {
    app.problem(
      'TenancyModule is imported with no options, so no request would get a tenant. ' +
        'Import TenancyModule.forRoot({ sources, access }).',
    );
  } else if (second) {
    app.problem('TenancyModule is set up twice. Keep one import of it with options.');
  } else if (!provider.isDependencyTreeStatic()) {
    app.problem(
      "TenancyModule's options depend on a request-scoped provider. Inject only singletons in forRootAsync().",
    );
  } else if (provider.instance === null) {
    app.warn(
      "TenancyModule's options come from a factory, which has not run, so they are not checked. " +
        'Add --boot to start the app and include them.',
    );
  } else {
    for (const problem of problemsOf(Object(provider.instance) as TenancyOptions))
      app.problem(problem);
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
