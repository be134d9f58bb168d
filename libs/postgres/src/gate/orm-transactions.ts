import { currentTrail } from '../transactions/by-hand.js';
import { isWithin } from '../transactions/level.js';
import type { OrmCall, Place } from '../transactions/places.js';
import type { Caller, Send, Transaction } from '../transactions/transaction.js';
import type { Watch } from '../transactions/watches.js';
import type { QueryResult } from '../wire/pg-internals.js';
import type { Meaning } from '../wire/read-sql.js';
import type { Desk } from './desk.js';
import { bySavepointName } from './named-savepoints.js';
import type { OwnConnection } from './own-connection.js';

interface Begun {
  readonly transaction: Transaction;
  /** The call of the ORM that it belongs to, if the mediator follows that. */
  readonly call: OrmCall | undefined;
  /** Takes the code that began it out of it again. */
  readonly leave: () => void;
  readonly watch?: Watch;
}

type Answer = Promise<QueryResult> | undefined;

/** Turns one client's `BEGIN`, `COMMIT` and `ROLLBACK` into transactions and savepoints. */
export class OrmTransactions {
  hasBegun = false;
  private outermost: Begun | undefined;
  private nested: Map<OrmCall, Begun> | undefined;

  constructor(
    private readonly desk: Desk,
    private readonly own: OwnConnection,
  ) {}

  /** The transaction for a statement that is sent now. */
  get target(): Transaction | undefined {
    const around = this.desk.places.current?.transaction;
    const begun = this.outermost?.transaction;
    if (!begun) return around;
    if (!isWithin(around, begun)) return begun;
    // The context has followed the BEGIN, so the code inside can be told from the code beside it.
    begun.isEnclosed = true;
    return around;
  }

  /** Answers a statement that controls a transaction, or leaves it to the server. */
  control(meaning: Meaning, caller: Caller, send: Send<QueryResult>): Answer {
    const { target, outermost } = this;
    const place = this.desk.places.current;
    switch (meaning.kind) {
      case 'begin':
        if (!outermost) this.outermost = this.begin(target, meaning.modes, place);
        return answer('BEGIN');
      case 'modes':
        if (!target?.isOpen || !target.isUntouched) return undefined;
        target.setModes(meaning.modes);
        return answer('SET');
      case 'commit':
      case 'rollback':
        this.outermost = undefined;
        if (outermost) return this.end(outermost, meaning.kind);
        // An ORM rolls back after a BEGIN or a COMMIT that has failed.
        if (this.hasBegun && meaning.kind === 'rollback') return answer('ROLLBACK');
        return (
          target && refuse(target, `${meaning.kind.toUpperCase()} with no BEGIN on its client`)
        );
      case 'unsupported':
        return target && refuse(target, 'A chained or prepared transaction');
      case 'savepoint':
      case 'release':
      case 'rollback to':
        return (
          this.followCall(meaning.kind, target, place) ??
          (target && bySavepointName(target, meaning, caller, send))
        );
      case 'reset':
        return target?.run(caller, (...args) =>
          send(...args).finally(() => (target.line.session = target.line.session?.inDoubt)),
        );
      default:
        return undefined;
    }
  }

  /** The client was released with its transaction open. */
  abandon(): void {
    if (this.outermost) void this.end(this.outermost, 'rollback');
    this.outermost = undefined;
  }

  private begin(parent: Transaction | undefined, modes: string, place: Place | undefined): Begun {
    const { desk, own } = this;
    this.hasBegun = true;
    if (!modes.includes('read only')) desk.places.writes.any = true;
    const call = place?.call?.transaction ? undefined : place?.call;
    const hasCallback = !call && currentTrail()?.hasCallback;
    // Two that are begun by hand may end in any order, so the second cannot be part of the first.
    if (parent && place?.byHand && !hasCallback) {
      parent.isEnclosed = false;
      parent = parent.parent;
    }
    const transaction = desk.open(parent, modes, own.asSource);
    if (hasCallback) {
      // It is never left, so that work which outlives the callback is refused.
      currentTrail()?.steps?.push(() => desk.places.enterFromHereOn(transaction, false));
      return { transaction, call, leave: () => undefined };
    }
    if (!call) {
      transaction.isEnclosed = false;
      const watch = transaction.watch(own);
      return { transaction, call, leave: this.enterOnResume(transaction), watch };
    }
    const around = place!.transaction;
    place!.transaction = call.transaction = transaction;
    return { transaction, call, leave: () => (place!.transaction = around) };
  }

  /** Puts the function that awaits the `BEGIN` in its transaction, until the result is called. */
  private enterOnResume(transaction: Transaction): () => void {
    let leaves: (() => void)[] | undefined = [];
    currentTrail()?.steps?.push(() => leaves?.push(this.desk.places.enterFromHereOn(transaction)));
    return () => {
      for (const leave of leaves?.reverse() ?? []) leave();
      leaves = undefined;
    };
  }

  /** The savepoint of a nested `transaction(callback)`. Its name may be that of a sibling too. */
  private followCall(
    kind: 'savepoint' | 'release' | 'rollback to',
    target: Transaction | undefined,
    place: Place | undefined,
  ): Answer {
    const call = place?.call;
    if (!call || !target) return undefined;
    if (kind === 'savepoint' && !call.transaction) {
      (this.nested ??= new Map()).set(call, this.begin(target, '', place));
      return answer('SAVEPOINT');
    }
    const begun = this.nested?.get(call);
    if (!begun || kind === 'savepoint') return undefined;
    // After a failed release or a rollback, the ORM sends the other of the two as well.
    return call.finish
      ? answer('RELEASE')
      : this.end(begun, kind === 'release' ? 'commit' : 'rollback');
  }

  private async end(
    { transaction, call, leave, watch }: Begun,
    how: 'commit' | 'rollback',
  ): Promise<QueryResult> {
    const { own } = this;
    const { work } = transaction;
    let finish = (): Promise<void> => work.committed();
    const ending = (async () => {
      try {
        if (how === 'commit' && transaction.members.areBusy) await transaction.members.settle();
        leave();
        if (how === 'commit') await transaction.commit();
        else finish = () => work.failed(undefined);
      } catch (error) {
        finish = () => work.failed(error);
        throw error;
      } finally {
        await transaction.rollback();
        const isUndone = transaction.parent && transaction.state !== 'committed';
        if (isUndone && watch?.isShared) transaction.forbidShared();
      }
    })();
    if (!transaction.parent) own.inOrder(() => ending).catch(() => undefined);
    try {
      await ending;
      return await answer(how.toUpperCase());
    } finally {
      if (call) call.finish = finish;
      else {
        // After-commit work may need the very connection that this client is about to release.
        if (work.hasAfterCommitWork && !own.hasState) own.giveBack();
        await finish();
      }
    }
  }
}

function answer(command: string): Promise<QueryResult> {
  return Promise.resolve({ command, rowCount: null, oid: null, rows: [], fields: [] });
}

function refuse(transaction: Transaction, what: string): Promise<never> {
  const error = new Error(
    `${what} would end a transaction that the mediator manages. ` +
      "Use the ORM's own transaction method, or send BEGIN and its end through one client of pool.connect().",
  );
  transaction.forbidCommit('A statement', error);
  return Promise.reject(error);
}
