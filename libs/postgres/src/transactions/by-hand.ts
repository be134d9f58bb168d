// A transaction or savepoint that is begun by hand has no callback to mark its code. Its code is
// the rest of the function that awaits its beginning.
import { AsyncLocalStorage } from 'node:async_hooks';
import { leavesOpen, meaningOf } from '../wire/read-sql.js';
import { onResume } from './resume-internals.js';

/** What the calling code has begun by hand. */
export interface Trail {
  readonly watches: Set<{ readonly isOver: boolean }>;
  /** While the beginning is under way: what to do in the function that awaits it. */
  steps: (() => void)[] | undefined;
  /** Whether the latest beginning has a callback after all, so that its code is in it for good. */
  readonly hasCallback: boolean;
}

const trails = new AsyncLocalStorage<Trail>();

export function currentTrail(): Trail | undefined {
  return trails.getStore();
}

/**
 * Calls `begin`, and marks the function that awaits its result. With `joins`, that function also
 * enters the transaction. It waits until the function resumes: up to its first `await`, a function
 * shares its async context with its caller, and so with the branches that the caller starts next.
 */
export function followByHand<Result>(begin: () => Promise<Result>, joins = true): Promise<Result> {
  if (trails.getStore()?.steps) return begin();
  const { trail, result, enter } = start(begin, joins);
  onResume(result, () => [...trail.watches].every(({ isOver }) => isOver), enter);
  return result;
}

/** Marks the callers at once. Only for a library that begins in an async context of its own. */
export function followCallers<Result>(
  begin: () => Promise<Result>,
  hasCallback: boolean,
): Promise<Result> {
  if (trails.getStore()?.steps) return begin();
  const { result, enter } = start(begin, true, hasCallback);
  enter();
  return result;
}

/** `followByHand` for a call that sends SQL, if that sets a savepoint. */
export function followSavepoint<Result>(sql: unknown, send: () => Result): Result {
  const sets = typeof sql === 'string' && /^\s*savepoint\b/i.test(sql);
  return sets ? (followByHand(send as () => Promise<unknown>) as Result) : send();
}

const OPENS = /^\s*(?:savepoint|begin|start)\b/i;

/** `followByHand` for a call that sends SQL through one client, if that leaves something open. */
export function followOnClient<Result>(sql: unknown, send: () => Result): Result {
  const opens = typeof sql === 'string' && OPENS.test(sql) && leavesOpen(meaningOf(sql));
  return opens ? (followByHand(send as () => Promise<unknown>) as Result) : send();
}

/** For a call that releases its client at once, which would end the transaction of a `BEGIN`. */
export function followOnPool<Result>(sql: unknown, send: () => Result): Result {
  if (typeof sql !== 'string' || !OPENS.test(sql)) return send();
  if (/^\s*savepoint/i.test(sql) || !leavesOpen(meaningOf(sql))) return followSavepoint(sql, send);
  const error = new Error(
    'BEGIN was sent through the pool, so the statements after it would run outside its transaction. ' +
      "Use the ORM's own transaction method, or send BEGIN and its end through one client of pool.connect().",
  );
  return Promise.reject(error) as Result;
}

function start<Result>(
  begin: () => Promise<Result>,
  joins: boolean,
  hasCallback = false,
): { trail: Trail; result: Promise<Result>; enter: () => void } {
  const steps: (() => void)[] = [];
  const open = [...(trails.getStore()?.watches ?? [])].filter(({ isOver }) => !isOver);
  const trail: Trail = { watches: new Set(open), steps, hasCallback };
  const result = trails.run(trail, begin).finally(() => (trail.steps = undefined));
  const enter = (): void => {
    trails.enterWith(trail);
    if (joins) for (const step of steps) step();
  };
  return { trail, result, enter };
}
