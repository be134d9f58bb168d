import { MediatorHttpError } from 'nestjs-mediator';
import {
  CommitUnknownError,
  IsolationMismatchError,
  PoolExhaustedError,
  RollbackOnlyError,
  TransactionClosedError,
} from '../errors.js';

const OURS = [
  MediatorHttpError,
  TransactionClosedError,
  RollbackOnlyError,
  CommitUnknownError,
  IsolationMismatchError,
  PoolExhaustedError,
];

export function isOurs(error: unknown): boolean {
  return OURS.some((type) => error instanceof type);
}

/** TypeORM and Drizzle wrap what a statement throws, which hides its class and its HTTP status. */
export function throwUnwrapped(error: unknown): never {
  const { query, driverError, cause } = (error ?? {}) as Record<string, unknown>;
  const inner = driverError ?? cause;
  throw typeof query === 'string' && isOurs(inner) ? inner : error;
}
