import { Injectable } from '@nestjs/common';
import type { Transaction } from './transaction.js';

export type Moment = `${'before' | 'after'}Transaction${'Start' | 'Commit' | 'Rollback'}`;

/** Changes that an ORM keeps in memory, and that must be written before a commit. */
export interface Unit {
  /** Whether nothing has used it, so that a flush would do nothing. */
  readonly isEmpty: boolean;
  enter<Result>(fn: () => Result): Result;
  flush(): Promise<void> | undefined;
  /** Tells the ORM's own subscribers. */
  announce(moment: Moment): Promise<void> | undefined;
  /** Sets the ORM's own session in a new transaction. */
  prepare(): Promise<void> | undefined;
}

const NO_UNIT: Unit = {
  isEmpty: true,
  enter: (fn) => fn(),
  flush: () => undefined,
  announce: () => undefined,
  prepare: () => undefined,
};

/** The port for an ORM with a unit of work. As it stands, it serves those that write at once. */
@Injectable()
export class Units {
  get current(): Unit | undefined {
    return undefined;
  }

  create(_transaction: Transaction | undefined): Unit {
    return NO_UNIT;
  }

  /** Runs a dispatch in its caller's unit, or in a new one. */
  dispatch(_writes: boolean, run: () => Promise<unknown>): Promise<unknown> {
    return run();
  }

  /** Brings what `outer` has loaded up to date with a savepoint's unit. */
  refresh(_outer: Unit, _inner: Unit): Promise<void> | undefined {
    return undefined;
  }

  /** The ORM's own error for one that PostgreSQL raised at the commit. */
  convert(error: unknown): unknown {
    return error;
  }
}
