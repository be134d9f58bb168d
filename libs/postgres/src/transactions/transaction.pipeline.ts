import { Inject, Injectable } from '@nestjs/common';
import {
  type Attempt,
  attemptOf,
  MediatorContext,
  type Next,
  type PipelineBehavior,
  type PipelineInfo,
} from 'nestjs-mediator';
import { DATABASE_OPTIONS, type DatabaseOptions } from '../options.js';
import { throwUnwrapped } from '../orms/wrapped-errors.js';
import type { InTransactionOptions, Isolation } from './decorators.js';
import { Places } from './places.js';
import type { Transaction } from './transaction.js';
import { Transactions } from './transactions.js';
import { Units } from './units.js';

export interface TransactionMode {
  /** `'optional'` joins a transaction, but opens none. `'default'` follows `transactional`. */
  readonly propagation:
    NonNullable<InTransactionOptions['propagation']> | 'default' | 'optional' | 'none';
  readonly isolation?: Isolation | undefined;
}

type Info = PipelineInfo<TransactionMode>;
type Work = () => Promise<unknown>;

/** Runs each attempt of a handler in its transaction, and flushes at its end. */
@Injectable()
export class TransactionPipeline implements PipelineBehavior<TransactionMode> {
  private readonly byDefault: 'join' | 'optional';

  constructor(
    @Inject(MediatorContext) private readonly context: MediatorContext,
    @Inject(Places) private readonly places: Places,
    @Inject(Transactions) private readonly transactions: Transactions,
    @Inject(Units) private readonly units: Units,
    @Inject(DATABASE_OPTIONS) options: DatabaseOptions,
  ) {
    this.byDefault = options.transactional === 'opt-in' ? 'optional' : 'join';
  }

  handle(message: unknown, next: Next, info: Info): Promise<unknown> {
    const { isolation, propagation: declared } = info.options;
    const propagation = declared === 'default' ? this.byDefault : declared;
    const work = (): Promise<unknown> => next(message).catch(throwUnwrapped);
    const outer = this.places.joinable;
    const attempt = attemptOf(this.context, info);

    if (outer && propagation !== 'new' && propagation !== 'none') {
      outer.requireIsolation(info.handler.name, isolation);
      if (propagation === 'savepoint') return this.inSavepoint(outer, attempt, work);
      const plainSubscriber = propagation === 'optional' && info.kind === 'notification';
      return plainSubscriber ? work() : this.join(outer, info, work);
    }
    attempt.markIsolated();
    if (propagation === 'none' || propagation === 'optional') {
      const alone = (): Promise<unknown> => this.flushAfter(attempt, work);
      const isInside = propagation === 'none' || this.places.current?.transaction;
      return isInside ? this.places.enter(undefined, alone) : alone();
    }
    const { transactions } = this;
    const transaction = transactions.open(
      undefined,
      isolation ? `isolation level ${isolation}` : '',
    );
    return transactions.run(transaction, this.units.create(transaction), work, attempt);
  }

  private async join(transaction: Transaction, info: Info, work: Work): Promise<unknown> {
    const { signal } = this.context;
    // After a timeout the caller moves on at once, while this handler may still be writing.
    const aborted = (): void => transaction.forbidCommit(info.handler.name, signal?.reason);
    signal?.throwIfAborted();
    signal?.addEventListener('abort', aborted);
    try {
      const result = await work();
      signal?.throwIfAborted();
      transaction.assertOpen();
      await this.units.current?.flush();
      return result;
    } catch (error) {
      transaction.forbidCommit(info.handler.name, error);
      transaction.line.watches?.seeCaller(transaction);
      throw error;
    } finally {
      signal?.removeEventListener('abort', aborted);
    }
  }

  // In a unit of its own, so that a failure leaves nothing in the caller's to be flushed later.
  private async inSavepoint(parent: Transaction, attempt: Attempt, work: Work): Promise<unknown> {
    const outer = this.units.current;
    await outer?.flush();
    attempt.markIsolated();
    const savepoint = this.transactions.open(parent, '');
    const unit = this.units.create(savepoint);
    const result = await this.transactions.run(savepoint, unit, work, attempt);
    if (outer) await this.units.refresh(outer, unit);
    return result;
  }

  private async flushAfter(attempt: Attempt, work: Work): Promise<unknown> {
    const unit = this.units.create(undefined);
    const result = await unit.enter(work);
    if (!unit.isEmpty) {
      attempt.beforeCommit();
      await unit.flush();
    }
    return result;
  }
}
