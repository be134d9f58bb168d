import { Inject, Injectable, type OnApplicationShutdown } from '@nestjs/common';
import { MediatorContext } from 'nestjs-mediator';
import { Scopes } from '../tenancy/scopes.js';
import { Line, type Source } from '../transactions/line.js';
import { Places } from '../transactions/places.js';
import { type Caller, Transaction } from '../transactions/transaction.js';
import type { Connection } from '../wire/connection.js';
import type { Pool } from '../wire/pg-internals.js';
import type { Supply } from '../wire/supply.js';
import { bindPool, type Keeper } from './binding.js';
import { Lease } from './lease.js';
import type { Desk } from './desk.js';

/** Stands between the app and its pools, and gives each statement its transaction and its tenant. */
@Injectable()
export class Gate implements Desk, Keeper, OnApplicationShutdown {
  isClosed = false;
  /** Until the app has started, work outside any dispatch and tenant is the login's: migrations. */
  hasStarted = false;
  /** Looks at each statement first, and throws to refuse it. */
  inspect: ((config: unknown) => void) | undefined;
  /** The same for a `BEGIN` that belongs to no call that the mediator follows. */
  inspectBegin: ((config: unknown) => void) | undefined;
  primary!: Supply;
  replicas: Supply[] = [];
  /** Whether a stream query reads from a replica, even through the primary's pool. */
  streamsFromReplica = false;

  constructor(
    @Inject(MediatorContext) readonly context: MediatorContext,
    @Inject(Places) readonly places: Places,
    @Inject(Scopes) private readonly scopes: Scopes,
  ) {}

  onApplicationShutdown(): void {
    this.isClosed = true;
  }

  bind(pool: unknown, use: 'primary' | 'replica'): void {
    const supply = bindPool(pool, this);
    if (use === 'primary') this.primary = supply;
    else {
      // A reconnect ends a pool and makes another.
      const others = this.replicas.filter((each) => each !== supply && !each.pool.ending);
      this.replicas = [...others, supply];
    }
  }

  has(pool: unknown): boolean {
    return [this.primary, ...this.replicas].some((supply) => supply.pool === (pool as Pool));
  }

  get isInUse(): boolean {
    return this.places.current !== undefined || this.scopes.current !== this.scopes.none;
  }

  get caller(): Caller {
    const { scopes } = this;
    const { inDispatch, asOwner } = this.places.current ?? {};
    const scope = scopes.current;
    const isFree = scope === scopes.none && (asOwner || !this.hasStarted) && !inDispatch;
    return {
      session: (isFree ? scopes.across : scope).session,
      signal: inDispatch ? this.context.signal : undefined,
    };
  }

  connect(supply: Supply): Promise<unknown> {
    const line = this.places.current?.transaction?.line;
    if (line) return Promise.resolve(Lease.take(this, supply, line));
    const signal = this.places.current?.inDispatch ? this.context.signal : undefined;
    return this.supplyFor(supply)
      .acquire(this.places.held, signal)
      .then((connection) => Lease.take(this, supply, connection, connection));
  }

  /** A replica may lag, so a request that has written reads from the primary. */
  supplyFor(supply: Supply): Supply {
    return supply !== this.primary && this.replicas.includes(supply) && !this.places.writes.any
      ? supply
      : this.primary;
  }

  open(parent: Transaction | undefined, modes: string, source?: Source): Transaction {
    const { caller } = this;
    parent?.assertOpen();
    caller.signal?.throwIfAborted();
    const line = parent?.line ?? new Line(source ?? this.sourceOf(() => this.primary));
    const work = this.context.newTransaction(parent?.work);
    const transaction = new Transaction(line, parent, work, caller);
    try {
      transaction.setModes(modes);
    } catch (error) {
      void transaction.rollback();
      throw error;
    }
    return transaction;
  }

  /** It goes to the pool that its first statement asks for. */
  openForReading(): Transaction {
    const { writes } = this.places;
    const source = this.sourceOf(() => {
      const { replicas, primary } = this;
      if (writes.any) return primary;
      const any = replicas[Math.floor(Math.random() * replicas.length)];
      return (this.streamsFromReplica ? any : (transaction.line.asked as Supply)) ?? primary;
    });
    const transaction: Transaction = this.open(undefined, 'read only', source);
    transaction.isReading = true;
    return transaction;
  }

  private sourceOf(supply: () => Supply): Source {
    const { held } = this.places;
    return {
      acquire: (signal): Promise<Connection> => supply().acquire(held, signal),
      release: (connection, isSpoiled) => connection.release(isSpoiled || undefined),
    };
  }
}
