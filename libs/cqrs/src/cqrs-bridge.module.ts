import { Global, Inject, Module } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { CommandBus, EventBus, QueryBus, UnhandledExceptionBus } from '@nestjs/cqrs';
import { type Class, MediatorModule, provideExtension } from 'nestjs-mediator';
import { EventBridge } from './event-bridge.js';
import { RequestBridge } from './request-bridge.js';

const extension = provideExtension({
  name: 'CqrsBridgeModule',
  check(app) {
    if ([...app.modules.values()].some((module) => module.hasProvider(CommandBus))) return;
    app.problem(
      'CqrsBridgeModule has no bus to bridge. Import CqrsModule from @nestjs/cqrs, or remove the bridge.',
    );
  },
});

/** Import it beside `CqrsModule`: its buses then run the pipelines and share events with `Mediator`. */
// Global, because Nest runs the hooks of global modules first.
@Global()
@Module({ imports: [MediatorModule], providers: [extension, RequestBridge, EventBridge] })
export class CqrsBridgeModule {
  /** @internal */
  constructor(
    @Inject(ModulesContainer) private readonly modules: ModulesContainer,
    @Inject(RequestBridge) private readonly requests: RequestBridge,
    @Inject(EventBridge) private readonly events: EventBridge,
  ) {}

  /** @internal */
  onModuleInit(): void {
    const seen = new Set<unknown>();
    let main: EventBus | undefined;
    // `CqrsModule` and `CqrsModule.forRoot()` in one app are two modules, each with its own buses.
    for (const module of this.modules.values()) {
      const find = <T>(type: Class<T>): T | undefined => {
        const instance = module.providers.get(type)?.instance;
        // A mock is left alone, and so is a bus that another module passes on.
        if (!(instance instanceof type) || seen.has(instance)) return undefined;
        seen.add(instance);
        return instance;
      };
      const unhandled = module.providers.get(UnhandledExceptionBus)?.instance;
      if (!unhandled) continue;
      for (const bus of [find(CommandBus), find(QueryBus)]) if (bus) this.requests.connect(bus);
      const events = find(EventBus);
      if (!events) continue;
      this.events.listenTo(events, unhandled as UnhandledExceptionBus);
      if (!main || module.isGlobal) main = events;
    }
    // Every bus has every handler and saga, so an event goes to one bus only.
    if (main) this.events.forwardTo(main);
  }
}
