import { Inject, Injectable, Logger, type OnModuleInit, type Type } from '@nestjs/common';
import { LazyModuleLoader, ModuleRef, ModulesContainer } from '@nestjs/core';
import { isUnderConstruction, moduleOf, type NestModule } from '../container/nest-internals.js';
import { Instances } from '../context/instances.js';
import type { Plan } from '../extending/extension.js';
import { Mediator } from '../mediator.js';
import { MediatorConfigurationError } from '../messages/errors.js';
import type { Class } from '../messages/message.js';
import type { Next } from '../messages/pipeline.js';
import { Blueprint } from '../planning/blueprint.js';
import type { MediatorOptions } from '../settings/options.js';
import { MediatorSettings } from '../settings/settings.js';
import { Activity } from './activity.js';
import { BusGuard } from './bus-guard.js';
import { MediatorPlans } from './mediator-plans.js';
import { Routes } from './routes.js';

/** Plans the app at start-up or on the first dispatch, and again when a lazy module has loaded. */
@Injectable()
export class Router extends MediatorPlans implements OnModuleInit {
  /** Undefined until the first plan is ready. */
  routes: Routes | undefined;
  /** Set once an add-on has wrapped `publish`. It takes the dispatcher's own. */
  wrapPublish: ((publish: Mediator['publish']) => Mediator['publish']) | undefined;
  private modules: ReadonlySet<NestModule>;
  private planned: Promise<Routes> | undefined;
  private readonly warned = new Set<string>();

  constructor(
    @Inject(ModulesContainer) private readonly container: ModulesContainer,
    @Inject(ModuleRef) private readonly moduleRef: ModuleRef,
    @Inject(Instances) private readonly instances: Instances,
    @Inject(MediatorSettings) private readonly settings: MediatorSettings,
    @Inject(BusGuard) private readonly buses: BusGuard,
    @Inject(Activity) private readonly activity: Activity,
    @Inject(LazyModuleLoader) loader: LazyModuleLoader,
  ) {
    super();
    this.modules = new Set(container.values());
    activity.onWatch(() => this.routes?.senders.clear());
    buses.guardEarly([...this.modules], this);
    // Nest runs no hook for a lazy module. Wrapping this app's loader keeps the check off the path of
    // each dispatch, and lets load() itself report the module's mistakes.
    const load = loader.load.bind(loader);
    loader.load = async (...args) => {
      const ref = await load(...args);
      await this.admit(moduleOf(container, ref));
      return ref;
    };
  }

  get options(): MediatorOptions {
    return this.settings.options;
  }

  async onModuleInit(): Promise<void> {
    await (this.planned ??= this.plan(this.modules));
  }

  ready(): Promise<Routes> {
    if (this.planned) return this.planned;
    const unbuilt = this.firstUnbuilt();
    if (unbuilt !== undefined) {
      return Promise.reject(
        new MediatorConfigurationError([
          `A message was dispatched while Nest was still building ${unbuilt}, so handlers may not ` +
            'exist yet. Move the call from the constructor or factory to onModuleInit().',
        ]),
      );
    }
    return (this.planned = this.plan(this.modules));
  }

  async all(): Promise<readonly Plan[]> {
    return (await this.ready()).all();
  }

  handles(message: Class): boolean {
    return this.routes?.blueprint.handles(message) === true;
  }

  around(kind: 'command' | 'query', handler: Class, handle: Next): Next {
    const folded = new Map<unknown, Next>();
    let foldedBy: Routes | undefined;
    this.activity.onWatch(() => folded.clear());
    const run: Next = (message) => {
      const { routes } = this;
      if (!routes) return this.ready().then(() => run(message));
      if (routes !== foldedBy) folded.clear();
      foldedBy = routes;
      const prototype = Object.getPrototypeOf(message) as { constructor: Class };
      let next = folded.get(prototype);
      if (!next) {
        next = routes.around(
          routes.blueprint.planFor(kind, prototype.constructor, handler),
          handle,
        );
        folded.set(prototype, next);
      }
      return next(message);
    };
    return run;
  }

  aroundPublish(wrap: (publish: Mediator['publish']) => Mediator['publish']): void {
    const inner = this.wrapPublish;
    this.wrapPublish = inner ? (publish) => wrap(inner(publish)) : wrap;
  }

  async wrap(action: Class, handle: Next): Promise<Next> {
    return (await this.ready()).action(action, handle);
  }

  async provide<T>(type: Class<T>, near: Class): Promise<() => Promise<T>> {
    await this.ready();
    const module = [...this.modules].find(({ controllers }) => controllers.has(near as Type));
    const provider = await this.instances.provide(type, module);
    return () => this.instances.resolve(provider) as Promise<T>;
  }

  private firstUnbuilt(): string | undefined {
    for (const module of this.modules) {
      for (const provider of module.providers.values()) {
        if (isUnderConstruction(provider)) return String(provider.name);
      }
    }
    return undefined;
  }

  private async plan(modules: ReadonlySet<NestModule>): Promise<Routes> {
    const blueprint = new Blueprint(this.container, [...modules]);
    this.buses.guard(blueprint, this);
    let mediator: Mediator | undefined;
    const send: Next = (command) =>
      (mediator ??= this.moduleRef.get<Mediator>(Mediator)).send(command as object);
    this.routes = await Routes.link(blueprint, { instances: this.instances, send }, this.activity);
    this.modules = modules;
    for (const warning of blueprint.warnings.filter((text) => !this.warned.has(text))) {
      this.warned.add(warning);
      new Logger('Mediator').warn(warning);
    }
    return this.routes;
  }

  /** Adds a loaded module and its imports. If they are faulty, the plan stays as it was. */
  private async admit(loaded: NestModule | undefined): Promise<void> {
    if (!loaded || this.modules.has(loaded)) return;
    const widened = (): Set<NestModule> => {
      const modules = new Set(this.modules).add(loaded);
      for (const module of modules) module.imports.forEach((imported) => modules.add(imported));
      return modules;
    };
    const previous = this.planned;
    if (!previous) return void (this.modules = widened());
    const next = previous.then((routes) =>
      this.modules.has(loaded) ? routes : this.plan(widened()),
    );
    this.planned = next.catch(() => previous);
    await next;
  }
}
