// What the gate knows of Kysely 0.29. test/postgres fails when an assumption does.
import { intercept } from '../intercept.js';
import type { Follow } from './follow-transactions.js';

interface Builder {
  setAccessMode(mode: unknown): Builder;
  setIsolationLevel(level: unknown): Builder;
}

export interface Kysely {
  transaction(): Builder;
}

export function isKysely(value: object): value is Kysely {
  return 'selectFrom' in value && 'getExecutor' in value && 'transaction' in value;
}

export function followKysely(db: Kysely, follow: Follow): void {
  const followed = (builder: Builder): Builder => {
    follow(builder, 'execute');
    for (const setter of ['setAccessMode', 'setIsolationLevel'] as const) {
      intercept(builder, setter, (set, value) => followed(set(value)));
    }
    return builder;
  };
  intercept(db, 'transaction', (create) => followed(create()));
}
