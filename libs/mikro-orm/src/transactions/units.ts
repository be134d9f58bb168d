import { type EntityManager, MikroORM, TransactionContext } from '@mikro-orm/core';
import { Inject, Injectable } from '@nestjs/common';
import { type ContextKey, MediatorContext, UNIT_OF_WORK } from 'nestjs-mediator';
import { forkOf } from '../mikro-orm-internals.js';
import { type Scope, Scopes } from '../tenancy/scopes.js';
import { Unit } from './unit.js';

/** One dispatch's place in a unit of work. */
export interface Frame {
  readonly unit: Unit;
  readonly scope: Scope;
  readonly writes: Writes;
  readonly afresh: <Result>(read: () => Result) => Result;
  /** Settles when the dispatches that this one has started so far are done. */
  turn?: Promise<void>;
}

interface Writes {
  any: boolean;
}

const FRAME = UNIT_OF_WORK as ContextKey<Frame>;
const OUTSIDE_DISPATCH: ContextKey<Unit> = Symbol('unit of work outside a dispatch');
const WRITES: ContextKey<Writes> = Symbol('writes');

/** Makes the injected `EntityManager` follow the mediator's context. */
@Injectable()
export class Units {
  private readonly root: EntityManager;
  private readonly appContext: () => EntityManager | undefined;
  private readonly ofAppContext = new WeakMap<
    EntityManager,
    { key: string | undefined; unit: Unit }
  >();
  private forking = false;

  constructor(
    @Inject(MikroORM) orm: MikroORM,
    @Inject(MediatorContext) private readonly context: MediatorContext,
    @Inject(Scopes) private readonly scopes: Scopes,
  ) {
    this.root = orm.em;
    const lookUp = orm.config.get('context');
    this.appContext = () => lookUp(this.root.name);
    // Forking asks for the context, which would fork again.
    orm.config.set('context', () => (this.forking ? undefined : this.resolve()));
  }

  get frame(): Frame | undefined {
    return this.context.local(FRAME);
  }

  /** Shared by all that one request, job or outermost dispatch does. */
  get writes(): Writes {
    return (
      this.frame?.writes ?? this.context.shared(WRITES, () => ({ any: false })) ?? { any: false }
    );
  }

  /** An empty unit with no transaction. */
  create(): Unit {
    const { frame } = this;
    const app = frame ? undefined : this.appContext();
    const outer = frame?.unit ?? (app && this.ofAppContext.get(app)?.unit);
    const origin =
      outer?.members.get(this.scopes.current.key)?.em ?? outer?.origin ?? app ?? this.root;
    return new Unit(origin, this.fork);
  }

  enter<Result>(unit: Unit, fn: () => Result): Result {
    const scope = this.scopes.current;
    // The context of an em.transactional() further out would win over ours.
    const shadowed = TransactionContext.getEntityManager(this.root.name) !== undefined;
    return this.context.withLocal(
      FRAME,
      { unit, scope, writes: this.writes, afresh: this.afresh },
      shadowed ? () => TransactionContext.create(unit.manager(scope), fn) : fn,
    );
  }

  /** Runs a read with an empty identity map, unless it belongs to a transaction. */
  readonly afresh = <Result>(read: () => Result): Result =>
    this.frame?.unit.isAttached ? read() : this.enter(this.create(), read);

  /** Flushes each member under its own scope, which is what hooks and the write guard read. */
  async flush(unit: Unit): Promise<void> {
    for (const { scope, em } of unit.members.values()) {
      const flush = (): Promise<void> => this.enter(unit, () => em.flush());
      await (scope === this.scopes.current ? flush() : this.scopes.run(scope, flush));
    }
  }

  private resolve(): EntityManager | undefined {
    const scope = this.scopes.current;
    const { frame } = this;
    if (frame) return frame.unit.manager(scope);

    const app = this.appContext();
    if (!app) {
      return this.context
        .shared(OUTSIDE_DISPATCH, () => new Unit(this.root, this.fork))
        ?.manager(scope);
    }
    let known = this.ofAppContext.get(app);
    if (!known) {
      known = { key: this.scopes.keyOf(app), unit: new Unit(app, this.fork) };
      this.ofAppContext.set(app, known);
    }
    return known.key === scope.key ? app : known.unit.manager(scope);
  }

  private readonly fork = (origin: EntityManager, scope: Scope): EntityManager => {
    this.forking = true;
    try {
      const em = forkOf(origin);
      this.scopes.bind(em, scope);
      return em;
    } finally {
      this.forking = false;
    }
  };
}
