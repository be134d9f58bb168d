import { type DynamicModule, Global, Module } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { type MediatorExtension, MediatorModule, provideExtension } from 'nestjs-mediator';
import { providedValues } from './nest-internals.js';
import { ACTIONS_OPTIONS, type ActionsOptions } from './options.js';
import { planRoutes } from './routing/route-plan.js';
import { UrlGenerator } from './routing/url-generator.js';

const extension: MediatorExtension = {
  name: 'ActionsModule',
  check(app) {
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
}
