import {
  type EntityManager,
  MikroORM,
  TransactionContext,
  TransactionPropagation,
} from '@mikro-orm/core';
import { Inject, Injectable } from '@nestjs/common';
import { MediatorContext } from 'nestjs-mediator';
import { kernel } from 'nestjs-mediator/postgres';
import {
  type BeginOptions,
  type Client,
  driverOf,
  extendManager,
  hasIncompleteEntity,
  isExplicitTransaction,
  pinned,
} from '../mikro-orm-internals.js';
import { Scopes } from '../tenancy/scopes.js';
import { CallersChanges } from './callers-changes.js';
import { Checkpoint } from './checkpoint.js';
import { type Flushes, flushesOf } from './flushes.js';
import { Handles, transactionBehind } from './handles.js';
import { keepSessionInTransaction } from './session-reset.js';
import { Units } from './units.js';

type Options = NonNullable<Parameters<EntityManager['transactional']>[1]>;
type Work = (em: unknown) => unknown;

interface Siblings {
  now: number;
  ever: number;
  flush?: Promise<void> | undefined;
}

interface Manager {
  getContext(validate: boolean): EntityManager;
  transactional(work: Work, options?: Options): Promise<unknown>;
  begin(options?: Options): Promise<void>;
  rollback(): Promise<void>;
}

const { NESTED, NOT_SUPPORTED, REQUIRED, REQUIRES_NEW } = TransactionPropagation;

/** Keeps the meaning of MikroORM's own transactions behind the gate. */
@Injectable()
export class OwnTransactions {
  /** For each `em.begin()`, by its transaction context. */
  private readonly checkpoints = new WeakMap<Client, Checkpoint>();
  /** Counts each `EntityManager`'s calls of `transactional`. */
  private readonly running = new WeakMap<EntityManager, Siblings>();

  constructor(
    @Inject(MikroORM) private readonly orm: MikroORM,
    @Inject(MediatorContext) context: MediatorContext,
    @Inject(kernel.Places) private readonly places: kernel.Places,
    @Inject(kernel.Transactions) private readonly transactions: kernel.Transactions,
    @Inject(Units) private readonly units: Units,
    @Inject(Scopes) private readonly scopes: Scopes,
    @Inject(Handles) private readonly handles: Handles,
  ) {
    this.adoptExplicitTransactions();
    keepSessionInTransaction(orm, places);
    const [propagate, begin, rollback] = [
      this.propagate.bind(this),
      this.begin.bind(this),
      this.rollback.bind(this),
    ];
    extendManager<Manager>(
      orm,
      (Base) =>
        class extends Base {
          override async transactional(work: Work, options: Options = {}): Promise<unknown> {
            const run = (inner: Work): Promise<unknown> => super.transactional(inner, options);
            return propagate(this.getContext(false), work, options, run);
          }

          override begin(options?: Options): Promise<void> {
            const em = this.getContext(false);
            const run = (): Promise<void> => begin(em, () => super.begin(options));
            // In a transaction, sends write through this EntityManager, and so into its savepoint.
            return kernel.followByHand(run, transactionBehind(contextOf(em)) !== undefined);
          }

          override async rollback(): Promise<void> {
            return rollback(this.getContext(false), () => super.rollback());
          }
        },
    );
    // MikroORM would turn these into a DriverException, which has neither their class nor their status.
    kernel.intercept(driverOf(orm), 'convertException', (convert, error) =>
      kernel.isOurs(error) || error === context.signal?.reason ? error : convert(error),
    );
  }

  private async propagate(
    em: EntityManager,
    work: Work,
    { propagation = NESTED, isolationLevel, clear }: Options,
    run: (work: Work) => Promise<unknown>,
  ): Promise<unknown> {
    const { places } = this;
    if (propagation === REQUIRES_NEW || propagation === NOT_SUPPORTED) {
      const leaves = propagation === NOT_SUPPORTED && places.current?.transaction;
      const outside: Work = leaves ? (fork) => places.enter(undefined, () => work(fork)) : work;
      return clear ? run(outside) : this.apart(em, outside, run, propagation === REQUIRES_NEW);
    }
    const ctx = contextOf(em);
    // With the propagation of @Transactional(), MikroORM joins without a word to the connection.
    const wanted = kernel.ISOLATIONS.find((level) => level === isolationLevel);
    if (ctx) places.joinable?.requireIsolation('A transaction of MikroORM', wanted);
    const flushes = flushesOf(em);
    const begins = propagation === NESTED || (propagation === REQUIRED && !ctx);
    return begins && flushes && !clear ? this.undoable(em, flushes, work, run) : run(work);
  }

  private async apart(
    em: EntityManager,
    work: Work,
    run: (work: Work) => Promise<unknown>,
    canRollBack: boolean,
  ): Promise<unknown> {
    const around = transactionBehind(contextOf(em));
    if (!around) return run(work);
    const changes = new CallersChanges(em);
    return run((fork) => changes.hideFrom(fork as EntityManager, () => work(fork))).catch(
      (error: unknown) => {
        if (canRollBack && changes.areTaken) {
          around.forbidCommit("A REQUIRES_NEW transaction that wrote its caller's changes", error);
        }
        throw error;
      },
    );
  }

  /** The transaction's fork shares its caller's entities, and writes the changes of both. */
  private async undoable(
    em: EntityManager,
    flushes: Flushes,
    work: Work,
    run: (work: Work) => Promise<unknown>,
  ): Promise<unknown> {
    const isNested = transactionBehind(contextOf(em)) !== undefined;
    const siblings: Siblings = this.running.get(em) ?? { now: 0, ever: 0 };
    this.running.set(em, siblings);
    const [isFirst, ever] = [siblings.now++ === 0, ++siblings.ever];
    let [checkpoint, uses, own]: [Checkpoint?, number?, EntityManager?] = [];
    try {
      const isFlushed = isNested && !hasIncompleteEntity(em);
      // A rollback would lose the caller's changes. Calls side by side share one flush, and so start together.
      if (isFlushed) {
        await (siblings.flush ??= flushes.flush().finally(() => (siblings.flush = undefined)));
      }
      if (isFirst && flushes.isIdle) checkpoint = new Checkpoint(em, isFlushed);
      return await run((fork) => {
        [uses, own] = [flushes.uses, fork as EntityManager];
        const savepoint = this.places.current?.transaction;
        if (isNested && !isFlushed && savepoint?.parent) savepoint.hasGuests = true;
        return work(fork);
      });
    } catch (error) {
      // Where other code has run beside it, a change may be that code's.
      const ranAlone = siblings.ever === ever && flushes.uses === uses;
      if (ranAlone) await checkpoint?.restore(own).catch(() => undefined);
      else if (checkpoint?.hasWrittenHeld) transactionBehind(contextOf(em))?.forbidShared();
      throw error;
    } finally {
      siblings.now--;
    }
  }

  private async begin(em: EntityManager, begin: () => Promise<void>): Promise<void> {
    const flushes = flushesOf(em);
    if (!flushes?.isIdle) return begin();
    const isNested = transactionBehind(contextOf(em)) !== undefined;
    const isFlushed = isNested && !hasIncompleteEntity(em);
    if (isFlushed) await flushes.flush();
    const checkpoint = new Checkpoint(em, isFlushed);
    await begin();
    const ctx = contextOf(em);
    if (ctx?.isTransaction) this.checkpoints.set(ctx, checkpoint);
  }

  private async rollback(em: EntityManager, rollback: () => Promise<void>): Promise<void> {
    const checkpoint = this.checkpoints.get(contextOf(em)!);
    await rollback();
    await checkpoint?.restore();
  }

  private adoptExplicitTransactions(): void {
    const { orm, handles, scopes, transactions, units } = this;
    const { connection } = units;
    kernel.intercept(connection, 'transactional', async (transactional, work, options = {}) => {
      const em = TransactionContext.getEntityManager(orm.em.name);
      // Inside em.begin(), the savepoint is MikroORM's own.
      if (!em || !isExplicitTransaction(options) || options.ctx?.isTransaction) {
        return transactional(work, options);
      }
      await connection.ensureConnection();
      const parent = options.ctx && handles.target(options.ctx);
      const transaction = transactions.open(parent, modesOf(options));
      const unit = units.create(transaction);
      // Inside that callback MikroORM's own fork serves, and it checks its tenant by itself.
      unit.add(scopes.current, em);
      return transactions.run(transaction, unit, () => work(unit.handle as never));
    });
  }
}

function contextOf(em: EntityManager): Client | undefined {
  return pinned(em, () => em.getTransactionContext<Client>());
}

function modesOf({ isolationLevel, readOnly }: BeginOptions): string {
  const level = [...kernel.ISOLATIONS, 'read uncommitted'].find((each) => each === isolationLevel);
  if (isolationLevel && !level) {
    throw new TypeError(`PostgreSQL has no isolation level ${JSON.stringify(isolationLevel)}.`);
  }
  return [level && `isolation level ${level}`, readOnly && 'read only'].filter(Boolean).join(' ');
}
