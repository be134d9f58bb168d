import {
  type ConfigurableModuleAsyncOptions,
  ConfigurableModuleBuilder,
  type DynamicModule,
  type Provider,
  type Type,
} from '@nestjs/common';
import {
  MediatorConfigurationError,
  MediatorModule,
  provideExtension,
  SqlDatabase,
} from 'nestjs-mediator';
import { databaseExtension } from './extension.js';
import { IdempotencyStore } from './idempotency/idempotency-store.js';
import { IdempotencyPipeline } from './idempotency/idempotency.pipeline.js';
import { DATABASE_OPTIONS, type DatabaseOptions, problemsOf } from './options.js';
import { Orms } from './orms/orms.js';
import { StartUp } from './start-up.js';
import { TenantScope } from './tenancy/tenant-scope.js';
import { Places } from './transactions/places.js';
import { StreamTransactionPipeline } from './transactions/stream.pipeline.js';
import { TransactionPipeline } from './transactions/transaction.pipeline.js';
import { Transactions } from './transactions/transactions.js';
import { LateDispatchPipeline, UnitOfWorkPipeline } from './transactions/unit-of-work.pipeline.js';

const GIVEN = Symbol('options as given');

export type OptionSource<Options, Method extends string> =
  | { readonly options: Options }
  | { readonly async: ConfigurableModuleAsyncOptions<Options, Method>; readonly method: Method };

/** A module on the gate. `own` provides `Gate`, `Scopes`, `Units`, `SqlDatabase` and `DECLARATIONS`. */
export function databaseModule<Options extends DatabaseOptions, Method extends string>(
  module: Type,
  name: string,
  source: OptionSource<Options, Method>,
  own: readonly Provider[],
): DynamicModule {
  const given: Partial<DynamicModule> =
    'async' in source
      ? new ConfigurableModuleBuilder<Options>({ optionsInjectionToken: GIVEN })
          .setFactoryMethodName(source.method)
          .build()
          .ConfigurableModuleClass.registerAsync(source.async)
      : // A factory, since Nest may serialize a value to tell two modules apart.
        { providers: [{ provide: GIVEN, useFactory: () => source.options }] };
  const checked = (options: Options | undefined): Options => {
    // Options that are known at once go into the start-up report, with its other problems.
    const problems = 'async' in source ? problemsOf(name, options ?? {}) : [];
    if (problems.length > 0) throw new MediatorConfigurationError(problems);
    return options ?? ({} as Options);
  };
  const known = 'options' in source ? problemsOf(name, source.options ?? {}) : [];
  return {
    module,
    global: true,
    imports: [MediatorModule, ...(given.imports ?? [])],
    providers: [
      ...(given.providers ?? []),
      { provide: DATABASE_OPTIONS, inject: [GIVEN], useFactory: checked },
      // A copy, so that a second module on the gate is reported.
      provideExtension({ ...databaseExtension }),
      provideExtension({ name, check: (app) => known.forEach((text) => app.problem(text)) }),
      Places,
      Orms,
      Transactions,
      StartUp,
      TenantScope,
      UnitOfWorkPipeline,
      LateDispatchPipeline,
      TransactionPipeline,
      StreamTransactionPipeline,
      IdempotencyStore,
      IdempotencyPipeline,
      ...own,
    ],
    exports: [TenantScope, SqlDatabase],
  };
}
