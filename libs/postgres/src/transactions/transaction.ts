import type { MediatorContext } from 'nestjs-mediator';
import { IsolationMismatchError, RollbackOnlyError, TransactionClosedError } from '../errors.js';
import type { Connection } from '../wire/connection.js';
import type { Prelude } from '../wire/pg-internals.js';
import type { Session } from '../wire/session.js';
import { currentTrail } from './by-hand.js';
import { type Isolation, ISOLATIONS } from './decorators.js';
import { isWithin, type Level } from './level.js';
import type { Line } from './line.js';
import { Members } from './members.js';
import { ServerSide } from './server-side.js';
import { type Watch, Watches } from './watches.js';

/** The core's list of what waits for a commit. */
export type Work = ReturnType<MediatorContext['newTransaction']>;

/** As whom a statement runs, and what stops it. */
export interface Caller {
  readonly session: Session | undefined;
  readonly signal: AbortSignal | undefined;
  /** The client that it is sent through. */
  client?: object;
  /** Set if it only handles a savepoint, and so is nobody's work. */
  readonly isControl?: boolean;
}

/** Sends one statement. It must send the prelude first. */
export type Send<Result> = (
  connection: Connection,
  prelude: Prelude | undefined,
  signal: AbortSignal | undefined,
) => Promise<Result>;

/**
 * A transaction or savepoint. It reaches the server with its first statement. None runs after its
 * end, when the connection may serve somebody else, and each runs under its own caller's session.
 */
export class Transaction implements Level {
  state: 'open' | 'committing' | 'committed' | 'rolled back' = 'open';
  /** It only serves a stream's reads: commands and jobs stay out of it. */
  isReading: boolean;
  isEnclosed = true;
  hasGuests = false;
  /** Why it can only roll back. */
  forbidden: RollbackOnlyError | undefined;
  readonly members = new Members(this);
  /** Settles when its commit or rollback is done. */
  ending: Promise<void> | undefined;
  private readonly server: ServerSide;
  private isUsed = false;
  private rollingBack: Promise<void> | undefined;

  constructor(
    readonly line: Line,
    readonly parent: Transaction | undefined,
    readonly work: Work,
    private readonly opener: Caller,
  ) {
    this.isReading = parent?.isReading ?? false;
    this.server = new ServerSide(line, this, parent?.server);
    // A handler that ignores its signal must not keep its locks and its connection.
    opener.signal?.addEventListener('abort', this.abort);
  }

  get root(): Transaction {
    return this.parent?.root ?? this;
  }

  get isOpen(): boolean {
    return this.state === 'open' && !this.isOver;
  }

  get isOver(): boolean {
    return this.state === 'committed' || this.state === 'rolled back' || !!this.parent?.isOver;
  }

  get isUntouched(): boolean {
    return !this.isUsed;
  }

  assertOpen(): void {
    if (!this.isOpen) throw new TransactionClosedError();
  }

  /** Throws unless the server gives at least this isolation. */
  requireIsolation(who: string, wanted: Isolation | undefined): void {
    const actual = isolationIn(this.root.server.modes) ?? 'read committed';
    if (wanted && ISOLATIONS.indexOf(wanted) > ISOLATIONS.indexOf(actual)) {
      throw new IsolationMismatchError(who, wanted, actual);
    }
  }

  /** Takes the words that follow `BEGIN`, before the first statement. */
  setModes(modes: string): void {
    if (this.parent) this.requireIsolation('A nested transaction', isolationIn(modes));
    if (modes) this.server.modes = `${this.server.modes} ${modes}`.trim();
  }

  /** For a failure whose writes cannot be told from those of others. */
  forbidCommit(offender: string, cause: unknown): void {
    this.forbidden ??= new RollbackOnlyError(offender, cause);
  }

  /** For a rollback that has undone more than its own code's work. */
  forbidShared(): void {
    const cause = new Error('its rollback also undid work of the code beside it');
    this.root.forbidCommit('A nested transaction', cause);
  }

  /** For a point in it that the app sets by hand, through `client`. */
  watch(client: object | undefined): Watch {
    return (this.line.watches ??= new Watches()).add(this, client);
  }

  /** With `mends`, the statement is one that PostgreSQL takes after a failure. */
  run<Result>(caller: Caller, send: Send<Result>, mends = false): Promise<Result> {
    if (!this.isOpen) return Promise.reject(new TransactionClosedError());
    this.markUsed();
    const { line, server } = this;
    const { session, signal } = caller;
    const trail = currentTrail();
    return line.inTurn(this, 'patient', async () => {
      this.assertUsable(signal, mends);
      if (!line.connection) {
        line.connection = await line.source.acquire(signal ?? this.opener.signal);
        this.assertUsable(signal, mends);
      }
      for (const level of line.stack) level.hasGuests ||= !isWithin(this, level);
      try {
        const prelude = this.parent ? await server.nest(session) : server.prelude(session, mends);
        const result = await send(line.connection, mends ? undefined : prelude, signal);
        if (mends) [line.failure, line.session] = [undefined, line.session?.inDoubt];
        if (!caller.isControl) line.watches?.see(this, trail, caller.client);
        return result;
      } catch (error) {
        const cause: unknown = this.opener.signal?.aborted ? this.opener.signal.reason : error;
        line.failure ??= { cause };
        throw cause;
      }
    });
  }

  /** If this rejects, `rollback` must follow. */
  commit(): Promise<void> {
    if (!this.isOpen) return Promise.reject(new TransactionClosedError());
    if (this.forbidden) return Promise.reject(this.forbidden);
    this.opener.signal?.removeEventListener('abort', this.abort);
    if (!this.isUsed) {
      this.state = 'committed';
      return Promise.resolve();
    }
    this.state = 'committing';
    const committing = this.line.inTurn(this, 'brief', async () => {
      const { stack } = this.line;
      // A savepoint that nobody awaited is unfinished, and must not be stored in part.
      const unfinished = stack.find((level) => level.parent === this) as Transaction | undefined;
      if (unfinished) {
        unfinished.state = 'rolled back';
        await unfinished.undo();
      }
      if (this.forbidden) throw this.forbidden;
      if (this.isOver) throw new TransactionClosedError();
      if (stack.includes(this)) {
        this.assertUsable(undefined, false);
        await (this.parent ? this.server.release() : this.server.commit(this.opener.session));
      }
      this.state = 'committed';
      if (!this.parent) this.line.release();
    });
    this.ending = committing.catch(() => this.rollback());
    return committing;
  }

  /** Never rejects: when the connection is lost, the server rolls back by itself. */
  rollback(): Promise<void> {
    if (this.state === 'committed') return Promise.resolve();
    if (this.state === 'rolled back') return this.rollingBack ?? Promise.resolve();
    this.state = 'rolled back';
    this.opener.signal?.removeEventListener('abort', this.abort);
    if (!this.isUsed) return Promise.resolve();
    return (this.rollingBack = this.line.inTurn(this, 'none', () => this.undo()));
  }

  /** For one that only reads: gives its connection back until the next statement. */
  async pause(): Promise<void> {
    if (this.isUsed) await this.line.inTurn(this, 'patient', () => this.undo());
  }

  private readonly abort = (): void => {
    if (isWithin(this.line.running, this)) this.line.connection?.cancel();
    void this.rollback();
  };

  private markUsed(): void {
    this.isUsed = true;
    this.parent?.markUsed();
  }

  private assertUsable(signal: AbortSignal | undefined, mends: boolean): void {
    if (this.isOver) throw new TransactionClosedError();
    signal?.throwIfAborted();
    // PostgreSQL would answer a COMMIT now with a rollback, and no error.
    const { failure } = this.line;
    if (failure && !mends) throw new RollbackOnlyError('A statement', failure.cause);
  }

  private undo(): Promise<void> {
    if (this.hasGuests && this.line.stack.includes(this)) this.forbidShared();
    return this.server.undo();
  }
}

function isolationIn(modes: string): Isolation | undefined {
  const last = /.*\b(read committed|repeatable read|serializable)\b/.exec(modes);
  return last?.[1] as Isolation | undefined;
}
