import { Inject, Injectable } from '@nestjs/common';
import { type Attempt, MediatorContext } from 'nestjs-mediator';
import { TransactionClosedError } from '../errors.js';
import { Gate } from '../gate/gate.js';
import { Places } from './places.js';
import type { Transaction } from './transaction.js';
import { type Unit, Units } from './units.js';

/** Runs work in a transaction, together with its unit of work and its after-commit work. */
@Injectable()
export class Transactions {
  constructor(
    @Inject(MediatorContext) private readonly context: MediatorContext,
    @Inject(Gate) private readonly gate: Gate,
    @Inject(Places) private readonly places: Places,
    @Inject(Units) private readonly units: Units,
  ) {}

  /** A transaction, or a savepoint of `parent`. `modes` are the words that follow `BEGIN`. */
  open(parent: Transaction | undefined, modes: string): Transaction {
    this.places.writes.any = true;
    return this.gate.open(parent, modes);
  }

  async run<Result>(
    transaction: Transaction,
    unit: Unit,
    work: () => Promise<Result>,
    attempt?: Attempt,
  ): Promise<Result> {
    const { members } = transaction;
    const inside = async (): Promise<Result> => {
      try {
        await unit.announce('beforeTransactionStart');
        await unit.prepare();
        await unit.announce('afterTransactionStart');
        const result = await work();
        await members.settle();
        await unit.flush();
        await unit.announce('beforeTransactionCommit');
        while (members.areBusy) await members.settle().then(() => unit.flush());
        attempt?.beforeCommit();
        await transaction.commit().catch((error: unknown) => {
          throw this.units.convert(error);
        });
        return result;
      } catch (error) {
        await transaction.work.settled();
        await this.report(() => unit.announce('beforeTransactionRollback'));
        throw error;
      }
    };

    let result: Result;
    try {
      result = await this.places.enter(transaction, () => unit.enter(inside));
    } catch (error) {
      await transaction.rollback();
      await this.report(() => unit.announce('afterTransactionRollback'));
      await transaction.work.failed(error);
      const { signal } = this.context;
      throw signal?.aborted && error instanceof TransactionClosedError ? signal.reason : error;
    }
    await this.report(() => unit.announce('afterTransactionCommit'));
    await transaction.work.committed();
    return result;
  }

  /** A subscriber's failure must not change an outcome that is settled. */
  private report(announce: () => Promise<void> | undefined): Promise<void> | undefined {
    return announce()?.catch((error: unknown) =>
      this.context.transact(
        () =>
          this.context.afterCommit(() => Promise.reject(error), { name: 'afterTransactionCommit' }),
        { independent: true },
      ),
    );
  }
}
