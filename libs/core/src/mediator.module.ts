import {
  type ConfigurableModuleAsyncOptions,
  ConfigurableModuleBuilder,
  type DynamicModule,
  Global,
  Inject,
  Module,
  type NestModule,
} from '@nestjs/common';
import { PermissionPipeline, PolicyPipeline } from './authorization/pipelines.js';
import { ContextStore } from './context/frame.js';
import { HttpEntry } from './context/http-entry.js';
import { MediatorContext } from './context/mediator-context.js';
import { TransportEntry } from './context/transport-entry.js';
import { Instances } from './context/instances.js';
import { Activity } from './dispatch/activity.js';
import { Background } from './dispatch/background.js';
import { BusGuard } from './dispatch/bus-guard.js';
import { Dispatcher } from './dispatch/dispatcher.js';
import { Enqueuer } from './dispatch/enqueuer.js';
import { MediatorPlans } from './dispatch/mediator-plans.js';
import { Router } from './dispatch/router.js';
import { MediatorShutdownModule } from './dispatch/shutdown-order-internals.js';
import { Mediator } from './mediator.js';
import { resiliencePipelines } from './resilience/extension.js';
import { MEDIATOR_OPTIONS, type MediatorOptions } from './settings/options.js';
import { MediatorSettings } from './settings/settings.js';
import { ValidationPipeline } from './validation/extension.js';

// Nest makes a new module for each forRoot() call. The providers live in this static one, which
// exists once however MediatorModule is imported.
@Global()
@Module({
  imports: [MediatorShutdownModule],
  providers: [
    { provide: Mediator, useClass: Dispatcher },
    { provide: MediatorPlans, useExisting: Router },
    MediatorContext,
    MediatorSettings,
    ContextStore,
    HttpEntry,
    TransportEntry,
    Instances,
    Router,
    BusGuard,
    Activity,
    Background,
    Enqueuer,
    PermissionPipeline,
    PolicyPipeline,
    ValidationPipeline,
    ...resiliencePipelines,
  ],
  exports: [Mediator, MediatorContext, MediatorPlans],
})
class MediatorCoreModule implements NestModule {
  constructor(@Inject(HttpEntry) private readonly http: HttpEntry) {}

  configure(): void {
    this.http.useMiddleware();
  }
}

/** The options of `MediatorModule.forRootAsync`: `useFactory`, `useClass` or `useExisting`. */
export type MediatorAsyncOptions = ConfigurableModuleAsyncOptions<
  MediatorOptions,
  'createMediatorOptions'
>;

const { ConfigurableModuleClass } = new ConfigurableModuleBuilder<MediatorOptions>({
  optionsInjectionToken: MEDIATOR_OPTIONS,
})
  .setFactoryMethodName('createMediatorOptions')
  .build();

/** Makes `Mediator` and `MediatorContext` injectable everywhere. Give it options at most once. */
@Module({ imports: [MediatorCoreModule], exports: [MediatorCoreModule] })
export class MediatorModule {
  static forRoot(options: MediatorOptions = {}): DynamicModule {
    const configured = Object.keys(options).length > 0;
    return {
      module: MediatorModule,
      providers: configured ? [{ provide: MEDIATOR_OPTIONS, useValue: options }] : [],
    };
  }

  static forRootAsync(options: MediatorAsyncOptions): DynamicModule {
    return { ...ConfigurableModuleClass.registerAsync(options), module: MediatorModule };
  }
}
