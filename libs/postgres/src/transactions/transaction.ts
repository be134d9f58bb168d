import type { MediatorContext } from 'nestjs-mediator';
import {
  CommitUnknownError,
  IsolationMismatchError,
  RollbackOnlyError,
  TransactionClosedError,
} from '../errors.js';
import type { Connection } from '../wire/connection.js';
import type { Prelude } from '../wire/pg-internals.js';
import { preludeOf, type Session } from '../wire/session.js';
import { sqlState } from '../wire/sql-state.js';
import { type Isolation, ISOLATIONS } from './decorators.js';
import { isWithin, type Level, type Line } from './line.js';
import { Members } from './members.js';

/** The core's list of what waits for a commit. */
export type Work = ReturnType<MediatorContext['newTransaction']>;

/** As whom a statement runs, and what stops it. */
export interface Caller {
  readonly session: Session | undefined;
  readonly signal: AbortSignal | undefined;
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
  private modes = '';
  private isUsed = false;
  private rollingBack: Promise<void> | undefined;
  private savepoint: { readonly name: string; readonly session: Session | undefined } | undefined;

  constructor(
    readonly line: Line,
    readonly parent: Transaction | undefined,
    readonly work: Work,
    private readonly opener: Caller,
  ) {
    this.isReading = parent?.isReading ?? false;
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
    const actual = isolationIn(this.root.modes) ?? 'read committed';
    if (wanted && ISOLATIONS.indexOf(wanted) > ISOLATIONS.indexOf(actual)) {
      throw new IsolationMismatchError(who, wanted, actual);
    }
  }

  /** Takes the words that follow `BEGIN`, before the first statement. */
  setModes(modes: string): void {
    if (this.parent) this.requireIsolation('A nested transaction', isolationIn(modes));
    this.modes = `${this.modes} ${modes}`.trim();
  }

  /** For a failure whose writes cannot be told from those of others. */
  forbidCommit(offender: string, cause: unknown): void {
    this.forbidden ??= new RollbackOnlyError(offender, cause);
  }

  /** With `mends`, the statement is one that PostgreSQL takes after a failure. */
  run<Result>({ session, signal }: Caller, send: Send<Result>, mends = false): Promise<Result> {
    if (!this.isOpen) return Promise.reject(new TransactionClosedError());
    this.markUsed();
    const { line } = this;
    return line.inTurn(this, 'patient', async () => {
      this.assertUsable(signal, mends);
      if (!line.connection) {
        line.connection = await line.source.acquire(signal ?? this.opener.signal);
        this.assertUsable(signal, mends);
      }
      for (const level of line.stack) level.hasGuests ||= !isWithin(this, level);
      try {
        const prelude = this.parent ? await this.nest(session) : this.begin(session, mends);
        const result = await send(line.connection, mends ? undefined : prelude, signal);
        if (mends) [line.failure, line.session] = [undefined, line.session?.inDoubt];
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
        await (this.parent ? this.releaseSavepoint() : this.commitOnServer());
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

  private begin(session: Session | undefined, keepSession = false): Prelude | undefined {
    const { line, root } = this;
    const commands = line.stack.length > 0 ? [] : [`begin ${root.modes}`.trim()];
    if (line.stack.length === 0) line.stack.push(root);
    const settings = keepSession ? undefined : session?.after(line.session);
    if (settings) line.session = session;
    return preludeOf(commands, settings);
  }

  // A round trip of its own: a syntax error in the statement would keep a prelude from running.
  private async nest(session: Session | undefined): Promise<Prelude | undefined> {
    const { line, parent } = this;
    if (parent && !line.stack.includes(this)) {
      const prelude = await parent.nest(session);
      const name = `mediator_${line.turns}_${line.stack.length}`;
      const readOnly = this.modes.includes('read only') ? '; set transaction read only' : '';
      await line.connection!.send({ config: `savepoint ${name}${readOnly}` }, prelude);
      this.savepoint = { name, session: line.session };
      line.stack.push(this);
    }
    return this.begin(session, line.failure !== undefined);
  }

  private async releaseSavepoint(): Promise<void> {
    const { stack, connection } = this.line;
    // Under a guest's savepoint it stays on the server, where the commit ends it.
    if (stack.at(-1) === this) {
      await connection!.send({ config: `release savepoint ${this.savepoint!.name}` });
    }
    stack.splice(stack.indexOf(this), 1);
  }

  private async commitOnServer(): Promise<void> {
    const connection = this.line.connection!;
    if (connection.lost) throw connection.lost;
    // Deferred triggers run under the session that is in force at the commit.
    const { command } = await connection
      .send({ config: 'commit' }, this.begin(this.opener.session))
      .catch((error: unknown) => {
        // Classes 08 and 57 report a lost connection or a shutdown, not a verdict on the transaction.
        throw /^(08|57)/.test(sqlState(error) ?? '08') ? new CommitUnknownError(error) : error;
      });
    if (command !== 'COMMIT') throw new RollbackOnlyError('A statement', undefined);
  }

  private async undo(): Promise<void> {
    const { line, parent } = this;
    const index = line.stack.indexOf(this);
    const name = this.savepoint?.name;
    const config = parent ? `rollback to savepoint ${name}; release savepoint ${name}` : 'rollback';
    try {
      if (index < 0) return;
      line.stack.length = index;
      line.isSpoiled = line.hasSessionLock;
      if (this.hasGuests) this.root.forbidCommit(...SHARED_SAVEPOINT);
      await line.connection!.send({ config });
      [line.failure, line.session] = [undefined, this.savepoint?.session];
    } catch (cause) {
      line.failure ??= { cause };
    } finally {
      if (!parent) line.release();
    }
  }
}

export const SHARED_SAVEPOINT = [
  'A nested transaction',
  new Error('its rollback also undid statements that were not sent through it'),
] as const;

function isolationIn(modes: string): Isolation | undefined {
  const last = /.*\b(read committed|repeatable read|serializable)\b/.exec(modes);
  return last?.[1] as Isolation | undefined;
}
