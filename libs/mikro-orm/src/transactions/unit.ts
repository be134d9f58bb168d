import type { EntityManager } from '@mikro-orm/core';
import type { kernel } from 'nestjs-mediator/postgres';
import { applySession, type Client, type Connection, pinned } from '../mikro-orm-internals.js';
import { Flushes } from './flushes.js';
import { handleOf } from './handles.js';

export interface Member {
  readonly scope: kernel.Scope;
  readonly em: EntityManager;
  readonly flushes: Flushes;
}

/** What a unit needs from its app. */
export interface Host {
  readonly connection: Connection;
  readonly places: kernel.Places;
  readonly scopes: kernel.Scopes;
  fork(origin: EntityManager, scope: kernel.Scope): EntityManager;
  enter<Result>(unit: Unit, fn: () => Result): Result;
}

/** A unit of work: one `EntityManager` for each scope that it meets, so no identity map holds two tenants. */
export class Unit implements kernel.Unit {
  readonly members = new Map<string, Member>();
  /** The app's own request contexts that were made inside its transaction, and have used it. */
  visitors: WeakSet<EntityManager> | undefined;
  private client: Client | undefined;

  constructor(
    private readonly host: Host,
    /** What members are forked from, so that they inherit the app's own filters and settings. */
    readonly origin: EntityManager,
    readonly transaction: kernel.Transaction | undefined,
  ) {}

  get isEmpty(): boolean {
    return this.members.size === 0;
  }

  /** The transaction context of its members. */
  get handle(): Client | undefined {
    const { transaction } = this;
    if (!transaction?.isOpen) return undefined;
    return (this.client ??= handleOf(this.host.connection, transaction));
  }

  manager(scope: kernel.Scope): EntityManager {
    const { em, flushes } =
      this.members.get(scope.key) ?? this.add(scope, this.host.fork(this.origin, scope));
    flushes.uses++;
    // Checked at each use, because em.commit() clears it.
    if (this.transaction) {
      this.transaction.line.watches?.seeCaller();
      const { handle } = this;
      pinned(em, () => {
        if (!handle) em.resetTransactionContext();
        else if (!em.isInTransaction()) em.setTransactionContext(handle);
      });
    }
    return em;
  }

  add(scope: kernel.Scope, em: EntityManager): Member {
    const member = {
      scope,
      em,
      flushes: new Flushes(em, this.host.places, () => this.noteWrite(em)),
    };
    this.members.set(scope.key, member);
    return member;
  }

  enter<Result>(fn: () => Result): Result {
    return this.host.enter(this, fn);
  }

  /** Flushes each member under its own scope, which is what hooks and the write guard read. */
  async flush(): Promise<void> {
    const { scopes } = this.host;
    for (const { scope, flushes } of this.members.values()) {
      const flush = (): Promise<void> => this.enter(() => flushes.flush());
      await (scope === scopes.current ? flush() : scopes.run(scope, flush));
    }
  }

  announce(moment: kernel.Moment): Promise<void> | undefined {
    if (moment === 'beforeTransactionCommit') this.refuseOpenSavepoint();
    const scope = this.host.scopes.current;
    const events = (this.members.get(scope.key)?.em ?? this.origin).getEventManager();
    for (const subscriber of events.getSubscribers()) {
      if (subscriber[moment]) return this.dispatch(moment, this.manager(scope));
    }
    return undefined;
  }

  prepare(): Promise<void> | undefined {
    if (this.transaction?.parent) return undefined;
    const em = this.members.get(this.host.scopes.current.key)?.em ?? this.origin;
    const session = pinned(em, () => em.getTransactionSessionContext());
    return session && applySession(this.host.connection, session);
  }

  private async dispatch(moment: kernel.Moment, em: EntityManager): Promise<void> {
    const transaction = this.host.connection.getClient();
    const args = { em, uow: em.getUnitOfWork(false), transaction };
    await em.getEventManager().dispatchEvent(moment as never, args as never);
    if (moment === 'beforeTransactionCommit') await this.flush();
  }

  // The last flush has gone into that savepoint, and would be undone with it.
  private refuseOpenSavepoint(): void {
    for (const { em } of this.members.values()) {
      if (!pinned(em, () => em.getTransactionContext<Client>())?.isTransaction) continue;
      throw new Error(
        'em.begin() was not ended, so nothing was stored. Call em.commit() or em.rollback() on every path, or use em.transactional().',
      );
    }
  }

  // Changes from before a savepoint of Kysely's would be undone with it, and never written again.
  private noteWrite(em: EntityManager): void {
    const around = this.host.places.current?.transaction;
    if (!around?.parent || around.parent !== this.transaction) return;
    // The savepoint of its own em.begin() has a checkpoint.
    if (!pinned(em, () => em.getTransactionContext<Client>())?.isTransaction)
      around.hasGuests = true;
  }
}
