import type { Connection } from '../wire/connection.js';
import type { Session } from '../wire/session.js';
import { isWithin, type Level } from './level.js';
import type { Watches } from './watches.js';

/** Where a line gets its connection. */
export interface Source {
  acquire(signal: AbortSignal | undefined): Promise<Connection>;
  /** With `isSpoiled`, the connection must not serve anybody else. */
  release(connection: Connection, isSpoiled: boolean): void;
}

interface Turn {
  readonly level: Level;
  readonly haste: Haste;
  start(): Promise<void>;
}

/** How long a turn waits for a savepoint that is not its own and does nothing. */
export type Haste = 'patient' | 'brief' | 'none';

/** In ms. An enclosed savepoint may still be waiting for a promise that its caller made. */
export const PATIENCE = 2000;
const BRIEF = 20;

/**
 * The connection that a transaction shares with its savepoints, and the order in which they use it.
 * Savepoints only nest, so while one is open, all statements outside it wait: its rollback would
 * undo them. One that cannot wait any longer goes in as a guest, and that rollback is then fatal.
 */
export class Line {
  connection: Connection | undefined;
  /** The levels that the server has open, outermost first. */
  readonly stack: Level[] = [];
  /** What the server has in force. */
  session: Session | undefined;
  /** The error after which PostgreSQL ignores statements, until a rollback. */
  failure: { readonly cause: unknown } | undefined;
  /** A client object that its user is done with, for the next statement. */
  spare: unknown;
  /** The pool through which the latest statement came. */
  asked: unknown;
  /** Whether a statement has taken an advisory lock that outlives the transaction. */
  hasSessionLock = false;
  /** Set by a rollback after that, when the statement that unlocks may have been refused. */
  isSpoiled = false;
  /** Set once the app has begun something by hand. */
  watches: Watches | undefined;
  /** Whose turn it is. */
  running: Level | undefined;
  turns = 0;
  private readonly waiting: Turn[] = [];
  private timer: NodeJS.Timeout | undefined;

  constructor(readonly source: Source) {}

  inTurn<Result>(level: Level, haste: Haste, work: () => Promise<Result>): Promise<Result> {
    return new Promise((resolve, reject) => {
      this.waiting.push({ level, haste, start: () => work().then(resolve, reject) });
      if (!this.running) this.next();
    });
  }

  release(): void {
    const { connection } = this;
    this.connection = undefined;
    this.stack.length = 0;
    if (connection) this.source.release(connection, this.isSpoiled);
  }

  private readonly next = (): void => {
    this.running = undefined;
    clearTimeout(this.timer);
    if (this.waiting.length === 0) return;
    const top = this.stack.at(-1);
    const index = this.waiting.findIndex(
      ({ level, haste }) => !top || haste === 'none' || level.isOver || isWithin(level, top),
    );
    if (index >= 0) return this.start(index);
    const isPatient = top!.isEnclosed && this.waiting.every(({ haste }) => haste === 'patient');
    const wait = top!.hasGuests ? 0 : isPatient ? PATIENCE : BRIEF;
    this.timer = setTimeout(() => this.start(0), wait);
  };

  private start(index: number): void {
    const turn = this.waiting.splice(index, 1)[0]!;
    this.running = turn.level;
    this.turns++;
    void turn.start().then(this.next);
  }
}
