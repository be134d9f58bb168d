import type { EntityManager } from '@mikro-orm/core';
import { pinned } from '../mikro-orm-internals.js';
import type { Scope } from '../tenancy/scopes.js';
import type { Isolation } from './decorators.js';
import type { OpenTransaction } from './open-transaction.js';

export interface Member {
  readonly scope: Scope;
  readonly em: EntityManager;
}

/** A unit of work: one `EntityManager` for each scope that it meets, so no identity map holds two tenants. */
export class Unit {
  readonly members = new Map<string, Member>();
  /** The transaction that nested work joins. */
  transaction: OpenTransaction | undefined;
  isolation: Isolation = 'read committed';
  private connection: OpenTransaction | undefined;

  constructor(
    /** What members are forked from, so that they inherit the app's own filters and settings. */
    readonly origin: EntityManager,
    private readonly fork: (origin: EntityManager, scope: Scope) => EntityManager,
  ) {}

  get isAttached(): boolean {
    return this.connection !== undefined;
  }

  manager(scope: Scope): EntityManager {
    this.transaction?.assertOpen();
    let member = this.members.get(scope.key);
    if (!member) {
      member = { scope, em: this.fork(this.origin, scope) };
      this.members.set(scope.key, member);
      this.connect(member);
    }
    return member.em;
  }

  /** Runs the members' statements in `transaction`. Nested commands stay out of one that only reads. */
  attach(transaction: OpenTransaction, use: 'read' | 'write'): void {
    this.connection = transaction;
    if (use === 'write') this.transaction = transaction;
    for (const member of this.members.values()) this.connect(member);
  }

  private connect({ em, scope }: Member): void {
    const { connection } = this;
    if (connection) pinned(em, () => em.setTransactionContext(connection.handle(scope.session)));
  }
}
