import { wrap } from '@mikro-orm/core';
import { Inject, Injectable } from '@nestjs/common';
import {
  type Attempt,
  attemptOf,
  MediatorContext,
  type Next,
  type PipelineBehavior,
  type PipelineInfo,
} from 'nestjs-mediator';
import { IsolationMismatchError } from '../errors.js';
import { Scopes } from '../tenancy/scopes.js';
import { Connections } from './connections.js';
import { type InTransactionOptions, type Isolation, ISOLATIONS } from './decorators.js';
import type { OpenTransaction } from './open-transaction.js';
import type { Unit } from './unit.js';
import { Units } from './units.js';

export interface TransactionMode {
  /** `'optional'` joins a transaction, but opens none. */
  readonly propagation: NonNullable<InTransactionOptions['propagation']> | 'optional' | 'none';
  readonly isolation?: Isolation | undefined;
}

type Info = PipelineInfo<TransactionMode>;
type Work = () => Promise<unknown>;

/** Runs each attempt of a handler in its transaction, and flushes at its end. */
@Injectable()
export class TransactionPipeline implements PipelineBehavior<TransactionMode> {
  constructor(
    @Inject(MediatorContext) private readonly context: MediatorContext,
    @Inject(Units) private readonly units: Units,
    @Inject(Scopes) private readonly scopes: Scopes,
    @Inject(Connections) private readonly connections: Connections,
  ) {}

  handle(message: unknown, next: Next, info: Info): Promise<unknown> {
    const { propagation, isolation } = info.options;
    const work = (): Promise<unknown> => next(message);
    const outer = this.units.frame?.unit;
    const attempt = attemptOf(this.context, info);

    if (outer?.transaction && propagation !== 'new' && propagation !== 'none') {
      if (isolation && ISOLATIONS.indexOf(isolation) > ISOLATIONS.indexOf(outer.isolation)) {
        throw new IsolationMismatchError(info.handler.name, isolation, outer.isolation);
      }
      if (propagation === 'savepoint') return this.inSavepoint(outer, attempt, work);
      const plainSubscriber = propagation === 'optional' && info.kind === 'notification';
      return plainSubscriber ? work() : this.join(outer, outer.transaction, info, work);
    }
    attempt.markIsolated();
    if (propagation !== 'none' && propagation !== 'optional') {
      return this.transact(this.units.create(), attempt, work, { isolation });
    }
    return propagation === 'none'
      ? this.context.withoutTransaction(() => this.flushAfter(attempt, work))
      : this.flushAfter(attempt, work);
  }

  private transact(
    unit: Unit,
    attempt: Attempt,
    work: Work,
    options: { isolation?: Isolation | undefined; parent?: OpenTransaction | undefined },
  ): Promise<unknown> {
    return this.connections.transact(unit, options, async (held) => {
      const result = await this.units.enter(unit, work).finally(held);
      await this.units.flush(unit);
      attempt.beforeCommit();
      return result;
    });
  }

  private async join(
    unit: Unit,
    transaction: OpenTransaction,
    info: Info,
    work: Work,
  ): Promise<unknown> {
    const { signal } = this.context;
    // After a timeout the caller moves on at once, while this handler may still be writing.
    const aborted = (): void => transaction.forbidCommit(info.handler.name, signal?.reason);
    signal?.throwIfAborted();
    signal?.addEventListener('abort', aborted);
    try {
      const result = await work();
      signal?.throwIfAborted();
      transaction.assertOpen();
      await this.units.flush(unit);
      return result;
    } catch (error) {
      transaction.forbidCommit(info.handler.name, error);
      throw error;
    } finally {
      signal?.removeEventListener('abort', aborted);
    }
  }

  // In a unit of its own, so that a failure leaves nothing in the caller's to be flushed later.
  private async inSavepoint(outer: Unit, attempt: Attempt, work: Work): Promise<unknown> {
    await this.units.flush(outer);
    attempt.markIsolated();
    const unit = this.units.create();
    const result = await this.transact(unit, attempt, work, {
      isolation: outer.isolation,
      parent: outer.transaction,
    });
    await this.reloadShared(outer, unit);
    return result;
  }

  private async reloadShared(outer: Unit, inner: Unit): Promise<void> {
    for (const [key, { scope, em }] of inner.members) {
      const theirs = outer.members.get(key)?.em;
      if (!theirs) continue;
      const held = theirs.getUnitOfWork(false).getIdentityMap();
      for (const entity of em.getUnitOfWork(false).getIdentityMap()) {
        const copy = held.getByEntity(entity);
        if (!copy || !wrap(copy).isInitialized()) continue;
        await this.scopes.run(scope, () => this.units.enter(outer, () => theirs.refresh(copy)));
      }
    }
  }

  private async flushAfter(attempt: Attempt, work: Work): Promise<unknown> {
    const unit = this.units.create();
    const result = await this.units.enter(unit, work);
    if (unit.members.size > 0) {
      attempt.beforeCommit();
      await this.units.flush(unit);
    }
    return result;
  }
}
