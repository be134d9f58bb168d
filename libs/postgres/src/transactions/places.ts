import { Inject, Injectable } from '@nestjs/common';
import { type ContextKey, MediatorContext } from 'nestjs-mediator';
import { TransactionClosedError } from '../errors.js';
import type { Connection } from '../wire/connection.js';
import type { Member } from './members.js';
import type { Transaction } from './transaction.js';

/** Where code is, as far as the database is concerned. */
export interface Place {
  transaction: Transaction | undefined;
  readonly outer: Place | undefined;
  /** Inside a dispatch, statements follow `context.signal`. */
  readonly inDispatch: boolean;
  /** Inside a schema tool, statements with no tenant run as the login role. */
  readonly asOwner: boolean;
  readonly writes: Writes;
  readonly member: Member | undefined;
  /** Settles when the dispatches that were started here so far are done. */
  turn?: Promise<void>;
  /** Set around a call of an ORM's own `transaction(callback)`. */
  call?: OrmCall;
  /** The code here has begun `transaction` with no callback, so it may begin another beside it. */
  readonly byHand?: boolean | undefined;
}

/** The gate fills this when the ORM sends its `BEGIN` or `SAVEPOINT`. */
export interface OrmCall {
  transaction?: Transaction;
  /** Runs or drops the after-commit work, once the ORM has given its connection back. */
  finish?: () => Promise<void>;
}

/** Shared by all that one request, job or outermost dispatch does. */
interface Writes {
  any: boolean;
}

const PLACE: ContextKey<Place> = Symbol('place');
const WRITES: ContextKey<Writes> = Symbol('writes');

/** Keeps the current transaction in the mediator's context. */
@Injectable()
export class Places {
  constructor(@Inject(MediatorContext) private readonly context: MediatorContext) {}

  get current(): Place | undefined {
    return this.context.local(PLACE);
  }

  /** The transaction that a command or a job joins. It may have ended. */
  get joinable(): Transaction | undefined {
    const transaction = this.current?.transaction;
    return transaction?.isReading ? undefined : transaction;
  }

  get writes(): Writes {
    return (
      this.current?.writes ?? this.context.shared(WRITES, () => ({ any: false })) ?? { any: false }
    );
  }

  /** The connections that stay taken while code here waits for another. */
  get held(): Connection[] {
    const held: Connection[] = [];
    for (let place = this.current; place; place = place.outer) {
      const connection = place.transaction?.line.connection;
      if (connection) held.push(connection);
    }
    return held;
  }

  /** A place inside the current one. */
  create(transaction: Transaction | undefined, changes?: Partial<Place>): Place {
    const outer = this.current;
    const member = transaction && transaction.line === outer?.transaction?.line;
    return {
      transaction,
      outer,
      inDispatch: outer?.inDispatch ?? false,
      asOwner: outer?.asOwner ?? false,
      writes: this.writes,
      member: member ? outer.member : undefined,
      ...changes,
    };
  }

  /** Only statements follow the place: after-commit work stays with the transaction around it. */
  visit<Result>(place: Place, fn: () => Result): Result {
    return this.context.withLocal(PLACE, place, fn);
  }

  /** Runs `fn` in a transaction, or outside the current one. */
  enter<Result>(transaction: Transaction | undefined, fn: () => Result): Result {
    return this.context.inside(transaction?.work, PLACE, this.create(transaction), fn);
  }

  /** For a transaction with no callback: the rest of the calling function is in it, until the result is called. */
  enterFromHereOn(transaction: Transaction, byHand = true): () => void {
    const place = { ...this.create(this.current?.transaction), transaction, byHand };
    return this.context.fromHereOn(PLACE)(transaction.work, place);
  }

  /** Whether an ORM's `transaction(callback)` is about to send its `BEGIN` or `SAVEPOINT`. */
  get awaitsBegin(): boolean {
    const call = this.current?.call;
    return call !== undefined && !call.transaction;
  }

  /** For an ORM's method that begins and ends a transaction by itself, which then always nests. */
  enclose<Result>(fn: () => Result): Result {
    const { current } = this;
    return current?.byHand ? this.visit(this.create(current.transaction), fn) : fn();
  }

  /** For a dispatch that starts late: it goes on outside a transaction that has committed. */
  async afterEnd<Result>(ended: Transaction, fn: () => Promise<Result>): Promise<Result> {
    let transaction: Transaction | undefined = ended;
    for (; transaction && !transaction.isOpen; transaction = transaction.parent) {
      await transaction.ending;
      if (transaction.state !== 'committed') throw new TransactionClosedError();
    }
    // With no link to the ended place, a timer that sends again and again keeps no chain alive.
    const place = this.create(transaction, transaction ? {} : { outer: undefined });
    return this.context.inside(transaction?.work, PLACE, place, fn);
  }
}
