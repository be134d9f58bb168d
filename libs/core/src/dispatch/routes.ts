import { isSingleton, type NestModule } from '../container/nest-internals.js';
import { MediatorConfigurationError } from '../messages/errors.js';
import type { Class } from '../messages/message.js';
import type { Next } from '../messages/pipeline.js';
import type { Blueprint } from '../planning/blueprint.js';
import type { Chain } from '../planning/chain.js';
import type { Activity } from './activity.js';
import { fold, type Runtime } from './fold.js';
import { noChannel, noHandlerFor } from './not-found.js';
import { FoldedPlan } from './plan.js';

/** A blueprint joined to the app's instances. A lazily loaded module replaces it whole. */
export class Routes {
  // Keyed on the message's prototype: reading `constructor` off many classes is several times slower.
  readonly senders = new Map<unknown, Next>();
  readonly subscribers = new Map<unknown, readonly FoldedPlan[]>();
  private readonly plans = new Map<Chain, FoldedPlan>();
  private readonly namedLater = new Map<Class, Chain>();

  private constructor(
    readonly blueprint: Blueprint,
    readonly runtime: Runtime,
    private readonly activity: Activity,
  ) {}

  static async link(
    blueprint: Blueprint,
    runtime: Pick<Runtime, 'instances' | 'send'>,
    activity: Activity,
  ): Promise<Routes> {
    const { chains } = blueprint;
    const routes = new Routes(
      blueprint,
      {
        ...runtime,
        handlerCount: chains.length,
        hasScoped: false,
      },
      activity,
    );
    await routes.provide([...chains, ...blueprint.actions.values()]);
    for (const [event, subscribers] of blueprint.events) routes.subscribe(event, subscribers);
    return routes;
  }

  all(): FoldedPlan[] {
    return this.blueprint.chains.map((chain) => this.planOf(chain));
  }

  /** The plan for a message class. It is a promise only when the class has yet to be planned. */
  request(type: Class): FoldedPlan | Promise<FoldedPlan> {
    const known = this.blueprint.requests.get(type) ?? this.namedLater.get(type);
    if (known) return this.planOf(known);
    const chain = this.blueprint.planByName(type);
    if (!chain) throw noHandlerFor(type, this.blueprint);
    return this.provide([chain]).then(() => {
      this.namedLater.set(type, chain);
      return this.planOf(chain);
    });
  }

  channel(name: string): FoldedPlan {
    const chain = this.blueprint.channels.get(name);
    if (!chain) throw noChannel(name, this.blueprint);
    return this.planOf(chain);
  }

  async event(type: Class): Promise<readonly FoldedPlan[]> {
    const known = this.subscribers.get(type.prototype);
    if (known) return known;
    const chains = this.blueprint.planEvent(type);
    await this.provide(chains);
    return this.subscribe(type, chains);
  }

  action(type: Class, innermost: Next): Next {
    const action = this.blueprint.actions.get(type);
    if (!action) return innermost;
    const { instances } = this.runtime;
    const { module } = action.found;
    const place = {
      kind: 'action',
      name: type.name,
      handler: type,
      module,
      needsMessage: false,
    } as const;
    return fold(instances, action.steps, place, innermost);
  }

  /** Folds a chain around another bus's call of its handler. It waits only if it must build. */
  around(chain: Chain, handle: Next): Next {
    const { instances } = this.runtime;
    const link = (): Next => new FoldedPlan(chain, this.runtime, this.activity).around(handle);
    const needed = chain.steps.map(({ use }) => use).concat(chain.collaborators);
    const isReady =
      this.blueprint.planning.problems.length === 0 &&
      needed.every((use) => instances.find(use, chain.found.module));
    const provided = this.provide([chain]);
    if (isReady) return link();
    const linked = provided.then(link);
    return (message) => linked.then((run) => run(message));
  }

  private subscribe(event: Class, chains: Chain[]): readonly FoldedPlan[] {
    const plans = chains.map((chain) => this.planOf(chain));
    this.subscribers.set(event.prototype, plans);
    return plans;
  }

  private planOf(chain: Chain): FoldedPlan {
    let plan = this.plans.get(chain);
    if (!plan) this.plans.set(chain, (plan = new FoldedPlan(chain, this.runtime, this.activity)));
    return plan;
  }

  /** Builds the pipelines that no module lists, then throws if anything is wrong with the plan. */
  private async provide(
    chains: readonly (Pick<Chain, 'found' | 'steps'> & Partial<Chain>)[],
  ): Promise<void> {
    const { runtime } = this;
    const problems = this.blueprint.takeProblems();
    const tried = new Set<Class>();
    const add = async (use: Class, near: NestModule): Promise<void> => {
      tried.add(use);
      await runtime.instances.provide(use, near).catch((error: Error) => {
        problems.push(
          `${use.name} cannot be built. List it in the providers of a module that ` +
            `has its dependencies. ${error.message.split('\n')[0]}`,
        );
      });
    };
    for (const { found, steps, internals, collaborators } of chains) {
      for (const use of steps.map((step) => step.use).concat(collaborators ?? [])) {
        if (!runtime.instances.find(use, found.module) && !tried.has(use))
          await add(use, found.module);
        const provider = runtime.instances.find(use, found.module);
        runtime.hasScoped ||= provider !== undefined && !isSingleton(provider);
      }
      runtime.hasScoped ||=
        !isSingleton(found.provider) ||
        internals?.some(({ provider }) => !isSingleton(provider)) === true;
    }
    if (problems.length > 0) throw new MediatorConfigurationError(problems);
  }
}
