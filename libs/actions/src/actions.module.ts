import {
  type ConfigurableModuleAsyncOptions,
  ConfigurableModuleBuilder,
  type DynamicModule,
  Global,
  Module,
} from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { type MediatorExtension, MediatorModule, provideExtension } from 'nestjs-mediator';
import { isRequestScoped, providedValues } from './nest-internals.js';
import { ACTIONS_OPTIONS, type ActionsOptions } from './options.js';
import { areOptionsKnown, planRoutes } from './routing/route-plan.js';
import { UrlGenerator } from './routing/url-generator.js';

const extension: MediatorExtension = {
  name: 'ActionsModule',
  check(app) {
    if (isRequestScoped(app.modules, ACTIONS_OPTIONS)) {
      app.problem(
        "ActionsModule's options depend on a request-scoped provider, so they would never be read. " +
          'Inject only singletons in forRootAsync().',
      );
    } else if (!areOptionsKnown(app.modules)) {
      app.warn(
        "ActionsModule's options come from a factory, which has not run, so its middleware groups " +
          'are not checked. Add --boot to start the app and include them.',
      );
    }
    const [host] = providedValues(app.modules, HttpAdapterHost, true) as HttpAdapterHost[];
    // This can run before `enableVersioning()`. The routes are checked again when they are mounted.
    const { problems } = planRoutes(app.modules, app.handlers, host?.httpAdapter?.getType(), false);
    for (const problem of problems) app.problem(problem);
  },
};

@Global()
@Module({
  imports: [MediatorModule],
  providers: [UrlGenerator, provideExtension(extension)],
  exports: [UrlGenerator],
})
class ActionsCoreModule {}

/** The options of `ActionsModule.forRootAsync`: `useFactory`, `useClass` or `useExisting`. */
export type ActionsAsyncOptions = ConfigurableModuleAsyncOptions<
  ActionsOptions,
  'createActionsOptions'
>;

const { ConfigurableModuleClass } = new ConfigurableModuleBuilder<ActionsOptions>({
  optionsInjectionToken: ACTIONS_OPTIONS,
})
  .setFactoryMethodName('createActionsOptions')
  .build();

/** Makes `UrlGenerator` injectable everywhere, and takes the options of actions. */
@Module({ imports: [ActionsCoreModule], exports: [ActionsCoreModule] })
export class ActionsModule {
  static forRoot(options: ActionsOptions = {}): DynamicModule {
    const configured = Object.keys(options).length > 0;
    return {
      module: ActionsModule,
      providers: configured ? [{ provide: ACTIONS_OPTIONS, useValue: options }] : [],
    };
  }

  static forRootAsync(options: ActionsAsyncOptions): DynamicModule {
    return { ...ConfigurableModuleClass.registerAsync(options), module: ActionsModule };
  }
}
