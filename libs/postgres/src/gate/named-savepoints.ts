import { intercept } from '../intercept.js';
import type { Caller, Send, Transaction } from '../transactions/transaction.js';
import type { Watch } from '../transactions/watches.js';
import type { QueryResult } from '../wire/pg-internals.js';
import type { Meaning } from '../wire/read-sql.js';

interface Named {
  readonly name: string;
  readonly watch: Watch;
  readonly dropLaterWork: () => void;
  readonly forbidden: Transaction['forbidden'];
}

/** Oldest first. */
const stacks = new WeakMap<Transaction, Named[]>();

/** A savepoint that the app handles by name goes to the server. Its rollback also undoes ours. */
export function bySavepointName(
  transaction: Transaction,
  { kind, name }: Extract<Meaning, { name: string }>,
  caller: Caller,
  send: Send<QueryResult>,
): Promise<QueryResult> {
  const stack = stackOf(transaction);
  const sending = transaction.run({ ...caller, isControl: true }, send, kind === 'rollback to');
  return sending.then((result) => {
    if (kind === 'savepoint') {
      const { forbidden, work } = transaction;
      const watch = transaction.watch(caller.client);
      stack.push({ name, watch, dropLaterWork: work.mark(), forbidden });
      return result;
    }
    const index = stack.findLastIndex((each) => each.name === name);
    const named = stack[index];
    if (!named) return result;
    // A branch has set the same name later, so the server goes to that one's point.
    const isHidden =
      !named.watch.isOwn && stack.some((each) => each.name === name && each.watch.isOwn);
    for (const { watch } of stack.splice(kind === 'release' ? index : index + 1)) {
      watch.isEnded = true;
    }
    if (kind === 'rollback to') {
      named.dropLaterWork();
      transaction.forbidden = named.forbidden;
      if (transaction.hasGuests || isHidden || named.watch.isShared) transaction.forbidShared();
    }
    return result;
  });
}

function stackOf(transaction: Transaction): Named[] {
  let stack = stacks.get(transaction);
  if (!stack) {
    stacks.set(transaction, (stack = []));
    intercept(transaction.work, 'afterCommit', (add, work) => {
      transaction.line.watches?.seeCaller(transaction);
      return add(work);
    });
  }
  return stack;
}
