import {
  type ConfigurableModuleAsyncOptions,
  ConfigurableModuleBuilder,
  type DynamicModule,
  Inject,
  Module,
  type ModuleMetadata,
  Optional,
} from '@nestjs/common';
import {
  JobOwnerPruning,
  MediatorConfigurationError,
  MediatorModule,
  provideExtension,
} from 'nestjs-mediator';
import { sagasExtension } from './extension.js';
import { problemsIn, type SagasOptions, SETTINGS, type Settings, withDefaults } from './options.js';
import { Commands } from './running/commands.js';
import { EarlyEvents } from './running/early-events.js';
import { SagaPipeline, SystemPrincipalPipeline } from './running/pipelines.js';
import { SagaJobs } from './running/saga-jobs.js';
import { Steps } from './running/steps.js';
import { Sagas } from './sagas.js';
import { InstanceStore } from './storage/instance-store.js';
import { SagaDatabase } from './storage/saga-database.js';
import { States } from './storage/states.js';
import { StoredSagas } from './stored-sagas.js';

/** The options of `SagasModule.forRootAsync`: `useFactory`, `useClass` or `useExisting`. */
export type SagasAsyncOptions = ConfigurableModuleAsyncOptions<SagasOptions, 'createSagasOptions'>;

const GIVEN = Symbol('options as given');

const { ConfigurableModuleClass } = new ConfigurableModuleBuilder<SagasOptions>({
  optionsInjectionToken: GIVEN,
})
  .setFactoryMethodName('createSagasOptions')
  .build();

/** Runs the app's sagas. Import it once, beside `JobsModule` and a database module. */
@Module({})
export class SagasModule {
  /** @internal */
  constructor(@Optional() @Inject(SETTINGS) settings?: Settings) {
    if (settings) return;
    throw new MediatorConfigurationError([
      'SagasModule is imported as a bare class, so no saga would run. Import SagasModule.forRoot(), once.',
    ]);
  }

  static forRoot(options: SagasOptions = {}): DynamicModule {
    // Options that are known at once go into the start-up report, with its other problems.
    const problems = problemsIn(options);
    const useValue = withDefaults(problems.length > 0 ? {} : options);
    return configured({ providers: [{ provide: SETTINGS, useValue }] }, problems);
  }

  static forRootAsync(options: SagasAsyncOptions): DynamicModule {
    const { imports, providers = [] } = ConfigurableModuleClass.registerAsync(options);
    const settings = { provide: SETTINGS, inject: [GIVEN], useFactory: checked };
    return configured({ imports, providers: [...providers, settings] }, []);
  }
}

function checked(options: SagasOptions = {}): Settings {
  const problems = problemsIn(options);
  if (problems.length > 0) throw new MediatorConfigurationError(problems);
  return withDefaults(options);
}

function configured(
  { imports = [], providers = [] }: ModuleMetadata,
  problems: readonly string[],
): DynamicModule {
  return {
    module: SagasModule,
    global: true,
    imports: [MediatorModule, ...imports],
    providers: [
      ...providers,
      provideExtension(sagasExtension(problems)),
      SagaDatabase,
      InstanceStore,
      States,
      SagaJobs,
      Commands,
      EarlyEvents,
      Steps,
      SystemPrincipalPipeline,
      SagaPipeline,
      { provide: Sagas, useClass: StoredSagas },
      { provide: JobOwnerPruning, useExisting: InstanceStore },
    ],
    exports: [Sagas, JobOwnerPruning],
  };
}
