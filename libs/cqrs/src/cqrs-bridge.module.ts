import { type DynamicModule, Global, Inject, Module } from '@nestjs/common';
import { LazyModuleLoader, ModulesContainer } from '@nestjs/core';
import { CommandBus, EventBus, QueryBus, UnhandledExceptionBus } from '@nestjs/cqrs';
import { MediatorModule, provideExtension } from 'nestjs-mediator';
import { BRIDGE_OPTIONS, Broker, type CqrsBridgeOptions } from './broker.js';
import { EventBridge } from './event-bridge.js';
import { RequestBridge } from './request-bridge.js';

function isBusClass(type: unknown): boolean {
  const prototype: unknown = (type as { prototype?: unknown } | null | undefined)?.prototype;
  return [CommandBus, QueryBus, EventBus].some((bus) => type === bus || prototype instanceof bus);
}

const extension = provideExtension({
  name: 'CqrsBridgeModule',
  check(app) {
    const types = [...app.modules.values()].flatMap(({ providers }) =>
      [...providers.values()].flatMap(({ token, metatype, instance }) => [
        token,
        metatype,
        (instance as object | null | undefined)?.constructor,
      ]),
    );
    if (types.some(isBusClass)) return;
    app.problem(
      'CqrsBridgeModule has no bus to bridge. Import CqrsModule from @nestjs/cqrs, or remove the bridge.',
    );
  },
});

// A module apart, so that there is one bridge however often it is imported.
@Global()
@Module({})
class CqrsBridgeOptionsModule {}

/** Import it beside `CqrsModule`: its buses then run the pipelines and share events with `Mediator`. */
// Global, because Nest runs the hooks of global modules first.
@Global()
@Module({ imports: [MediatorModule], providers: [extension, RequestBridge, EventBridge, Broker] })
export class CqrsBridgeModule {
  /** For an app whose `EventBus` has a publisher of its own. */
  static forRoot(options: CqrsBridgeOptions = {}): DynamicModule {
    return {
      module: CqrsBridgeOptionsModule,
      imports: [CqrsBridgeModule],
      providers: [{ provide: BRIDGE_OPTIONS, useValue: options }],
      exports: [BRIDGE_OPTIONS],
    };
  }

  /** The streams of the buses that are bridged. One bus may be provided under several tokens. */
  private readonly seen = new Set<unknown>();

  /** @internal */
  constructor(
    @Inject(ModulesContainer) private readonly modules: ModulesContainer,
    @Inject(RequestBridge) private readonly requests: RequestBridge,
    @Inject(EventBridge) private readonly events: EventBridge,
    @Inject(LazyModuleLoader) loader: LazyModuleLoader,
  ) {
    const load = loader.load.bind(loader);
    loader.load = async (...args) => {
      const ref = await load(...args);
      if (this.seen.size > 0) this.connectBuses();
      return ref;
    };
  }

  /** @internal */
  onModuleInit(): void {
    const main = this.connectBuses();
    // `CqrsModule` gives each of its buses every handler and saga, so an event goes to one only.
    if (main) this.events.forwardTo(main);
  }

  /** Bridges the buses that are new, and returns the event bus that suits `Mediator.publish` best. */
  private connectBuses(): EventBus | undefined {
    const modules = [...this.modules.values()];
    const rank = (module: (typeof modules)[number]): number =>
      module.hasProvider(UnhandledExceptionBus) ? (module.isGlobal ? 2 : 1) : 0;
    // `CqrsModule` and `CqrsModule.forRoot()` in one app are two modules, each with its own buses.
    modules.sort((a, b) => rank(b) - rank(a));
    let main: EventBus | undefined;
    for (const module of modules) {
      for (const { instance: bus } of module.providers.values()) {
        const isRequestBus = bus instanceof CommandBus || bus instanceof QueryBus;
        // A mock is left alone.
        if (!(isRequestBus || bus instanceof EventBus) || !bus.subject$) continue;
        if (this.seen.has(bus.subject$)) continue;
        this.seen.add(bus.subject$);
        if (isRequestBus) {
          this.requests.connect(bus);
          continue;
        }
        const [unhandled] = [module, ...modules].flatMap(
          ({ providers }) => providers.get(UnhandledExceptionBus)?.instance ?? [],
        );
        this.events.listenTo(bus, unhandled as UnhandledExceptionBus | undefined);
        main ??= bus;
      }
    }
    return main;
  }
}
