// What the gate knows of the inside of Drizzle 0.45. test/postgres fails when an assumption does.
import type { Follow } from './follow-transactions.js';

export interface Drizzle {
  readonly session: { readonly client?: unknown; readonly cache?: object };
  readonly $client?: unknown;
  /** Set by `withReplicas`. */
  readonly $replicas?: readonly Drizzle[];
}

const KIND = Symbol.for('drizzle:entityKind');

export function kindOf(value: object | undefined): string | undefined {
  return (value?.constructor as { [KIND]?: string } | undefined)?.[KIND];
}

export function isDrizzle(value: object): value is Drizzle {
  const session = Object.getOwnPropertyDescriptor(value, 'session')?.value as object | undefined;
  return kindOf(session) !== undefined && 'transaction' in value;
}

export function clientOf({ $client, session }: Drizzle): unknown {
  return $client ?? session.client;
}

export function followDrizzle({ session }: Drizzle, follow: Follow): void {
  const followNested = (each: object): void => follow(each, 'transaction', followNested);
  followNested(session);
}

export function hasResultCache({ session }: Drizzle): boolean {
  return session.cache !== undefined && kindOf(session.cache) !== 'NoopCache';
}

/** Whether a query comes from Drizzle, which has its own way to call `query`. */
export function isDrizzlesQuery(config: unknown): boolean {
  if (typeof config !== 'object' || config === null) return false;
  return 'name' in config && 'types' in config && !('values' in config);
}
