import { type EntityManager, MikroORM, TransactionContext, wrap } from '@mikro-orm/core';
import { Inject, Injectable } from '@nestjs/common';
import { type ContextKey, MediatorContext, UNIT_OF_WORK } from 'nestjs-mediator';
import { kernel, TransactionClosedError } from 'nestjs-mediator/postgres';
import { type Connection, driverOf, extendManager, forkOf } from '../mikro-orm-internals.js';
import { Scopes } from '../tenancy/scopes.js';
import { type Host, Unit } from './unit.js';

/** One dispatch's place in a unit of work. */
interface Frame {
  readonly unit: Unit;
  readonly scope: kernel.Scope;
  /** The app's own request context around it. */
  readonly app: EntityManager | undefined;
  readonly afresh: <Result>(read: () => Result) => Result;
}

const FRAME = UNIT_OF_WORK as ContextKey<Frame>;
const OUTSIDE_DISPATCH: ContextKey<Unit> = Symbol('unit of work outside a dispatch');

/** Makes the injected `EntityManager` follow the mediator's context. */
@Injectable()
export class Units extends kernel.Units implements Host {
  readonly connection: Connection;
  private readonly root: EntityManager;
  private readonly appContext: () => EntityManager | undefined;
  private readonly ofAppContext = new WeakMap<
    EntityManager,
    { key: string | undefined; unit: Unit }
  >();
  private forking: 'ours' | 'theirs' | undefined;

  constructor(
    @Inject(MikroORM) private readonly orm: MikroORM,
    @Inject(MediatorContext) private readonly context: MediatorContext,
    @Inject(kernel.Places) readonly places: kernel.Places,
    @Inject(Scopes) readonly scopes: Scopes,
  ) {
    super();
    this.root = orm.em;
    this.connection = driverOf(orm).getConnection('write');
    const lookUp = orm.config.get('context');
    this.appContext = () => lookUp(this.root.name);
    // Forking asks for the context, which would fork again.
    orm.config.set('context', () => (this.forking === 'ours' ? undefined : this.resolve()));
    const asFork = <Result>(fn: () => Result): Result => this.whileForking('theirs', fn);
    const inScope = this.inScope.bind(this);
    extendManager<{ fork(options?: object): unknown; getContext(validate?: boolean): unknown }>(
      orm,
      (Base) =>
        class extends Base {
          override fork(options?: object): unknown {
            return asFork(() => super.fork(options));
          }

          override getContext(validate?: boolean): unknown {
            const em = super.getContext(validate);
            return em === this ? em : inScope(em as EntityManager);
          }
        },
    );
  }

  override get current(): Unit | undefined {
    return this.frame?.unit;
  }

  override create(transaction: kernel.Transaction | undefined): Unit {
    const frame = this.context.local(FRAME);
    const app = frame ? undefined : this.appContext();
    const outer = frame?.unit ?? (app && this.ofAppContext.get(app)?.unit);
    const origin =
      outer?.members.get(this.scopes.current.key)?.em ?? outer?.origin ?? app ?? this.root;
    return new Unit(this, origin, transaction);
  }

  override dispatch(writes: boolean, run: () => Promise<unknown>): Promise<unknown> {
    const { frame } = this;
    const transaction = this.places.current?.transaction;
    if (!frame || frame.unit.transaction !== transaction) {
      const unit = this.create(transaction);
      const running = unit.enter(run);
      // The transaction is Kysely's or has outlived its unit, so nobody else would flush.
      return writes && transaction
        ? running.then((result) => unit.flush().then(() => result))
        : running;
    }
    const { unit } = frame;
    for (const { flushes } of unit.members.values()) flushes.expectChanges();
    // Another scope has another EntityManager, which sees only what is flushed.
    const mustFlush = this.places.joinable && this.scopes.current.key !== frame.scope.key;
    return mustFlush ? unit.flush().then(() => unit.enter(run)) : unit.enter(run);
  }

  override async refresh(outer: Unit, inner: Unit): Promise<void> {
    for (const [key, { scope, em }] of inner.members) {
      const theirs = outer.members.get(key)?.em;
      if (!theirs) continue;
      const held = theirs.getUnitOfWork(false).getIdentityMap();
      for (const entity of em.getUnitOfWork(false).getIdentityMap()) {
        const copy = held.getByEntity(entity);
        if (!copy || !wrap(copy).isInitialized()) continue;
        await this.scopes.run(scope, () => outer.enter(() => theirs.refresh(copy)));
      }
    }
  }

  override convert(error: unknown): unknown {
    return driverOf(this.orm).convertException(error as Error);
  }

  enter<Result>(unit: Unit, fn: () => Result): Result {
    const scope = this.scopes.current;
    // The context of an em.transactional() further out would win over ours.
    const shadowed = TransactionContext.getEntityManager(this.root.name) !== undefined;
    return this.context.withLocal(
      FRAME,
      { unit, scope, app: this.appContext(), afresh: this.afresh },
      shadowed ? () => TransactionContext.create(unit.manager(scope), fn) : fn,
    );
  }

  fork(origin: EntityManager, scope: kernel.Scope): EntityManager {
    return this.whileForking('ours', () => {
      const em = forkOf(origin);
      this.scopes.bind(em, scope);
      return em;
    });
  }

  /** Runs a read with an empty identity map, unless it belongs to a transaction. */
  readonly afresh = <Result>(read: () => Result): Result =>
    this.current?.transaction ? read() : this.create(undefined).enter(read);

  /** None for a dispatch that has left its caller's transaction, because that had committed. */
  private get frame(): Frame | undefined {
    const frame = this.context.local(FRAME);
    const transaction = frame?.unit.transaction;
    if (!transaction || transaction.isOpen) return frame;
    return this.places.current?.transaction === undefined ? undefined : frame;
  }

  private whileForking<Result>(whose: 'ours' | 'theirs', fn: () => Result): Result {
    const before = this.forking;
    if (before !== 'ours') this.forking = whose;
    try {
      return fn();
    } finally {
      this.forking = before;
    }
  }

  /** Inside `em.transactional()` MikroORM takes its fork without asking, though the tenant may change. */
  private inScope(em: EntityManager): EntityManager {
    if (this.forking === 'ours' || em !== TransactionContext.getEntityManager(em.name)) return em;
    const unit = this.frame?.unit;
    const scope = this.scopes.current;
    if (!unit || unit.members.get(scope.key)?.em === em) return em;
    const isMember = [...unit.members.values()].some((member) => member.em === em);
    return isMember ? (this.resolve() ?? em) : em;
  }

  private resolve(): EntityManager | undefined {
    const scope = this.scopes.current;
    const { frame } = this;
    const app = this.appContext();
    if (frame && this.serves(frame, app)) return frame.unit.manager(scope);

    if (!app) {
      return this.context
        .shared(OUTSIDE_DISPATCH, () => new Unit(this, this.root, undefined))
        ?.manager(scope);
    }
    let known = this.ofAppContext.get(app);
    if (!known) {
      known = { key: this.scopes.keyOf(app), unit: new Unit(this, app, undefined) };
      this.ofAppContext.set(app, known);
    }
    return known.key === scope.key ? app : known.unit.manager(scope);
  }

  /**
   * After its transaction a unit is never flushed again, so late work is refused. A request context
   * of its own, as from `@CreateRequestContext()`, shows that the work flushes by itself.
   */
  private serves({ unit, app: around }: Frame, app: EntityManager | undefined): boolean {
    const { transaction } = unit;
    const own = app !== around ? app : undefined;
    if (!transaction || transaction.isOpen) {
      if (transaction && own) (unit.visitors ??= new WeakSet()).add(own);
      return true;
    }
    const committed = transaction.state === 'committing' || transaction.state === 'committed';
    if (committed && this.forking) return true;
    // One that began before the end keeps the entities that it has loaded.
    if (committed && own) return unit.visitors?.has(own) ?? false;
    throw new TransactionClosedError();
  }
}
