import { CommitUnknownError, RollbackOnlyError } from '../errors.js';
import type { Prelude } from '../wire/pg-internals.js';
import { preludeOf, type Session } from '../wire/session.js';
import { sqlState } from '../wire/sql-state.js';
import type { Level } from './level.js';
import type { Line } from './line.js';

/** The statements that open and end one transaction or savepoint. Each is sent in a turn of its line. */
export class ServerSide {
  /** The words that follow `BEGIN`. */
  modes = '';
  private savepoint: { readonly name: string; readonly session: Session | undefined } | undefined;

  constructor(
    private readonly line: Line,
    private readonly level: Level,
    private readonly parent: ServerSide | undefined,
  ) {}

  /** What goes ahead of a statement: the `BEGIN` and the settings that the server lacks. */
  prelude(session: Session | undefined, keepSession = false): Prelude | undefined {
    if (this.parent) return this.parent.prelude(session, keepSession);
    const { line, modes } = this;
    const commands = line.stack.length > 0 ? [] : [modes ? `begin ${modes}` : 'begin'];
    if (line.stack.length === 0) line.stack.push(this.level);
    const settings = keepSession ? undefined : session?.after(line.session);
    if (settings) line.session = session;
    return preludeOf(commands, settings);
  }

  /** Sets the savepoint first, in a round trip of its own: a syntax error would stop a prelude too. */
  async nest(session: Session | undefined): Promise<Prelude | undefined> {
    const { line, level, parent } = this;
    if (parent && !line.stack.includes(level)) {
      const prelude = await parent.nest(session);
      const name = `mediator_${line.turns}_${line.stack.length}`;
      const readOnly = this.modes.includes('read only') ? '; set transaction read only' : '';
      await line.connection!.send({ config: `savepoint ${name}${readOnly}` }, prelude);
      this.savepoint = { name, session: line.session };
      line.stack.push(level);
    }
    return this.prelude(session, line.failure !== undefined);
  }

  async release(): Promise<void> {
    const { stack, connection } = this.line;
    // Under a guest's savepoint it stays on the server, where the commit ends it.
    if (stack.at(-1) === this.level) {
      await connection!.send({ config: `release savepoint ${this.savepoint!.name}` });
    }
    stack.splice(stack.indexOf(this.level), 1);
  }

  /** Deferred triggers run under `session`. */
  async commit(session: Session | undefined): Promise<void> {
    const connection = this.line.connection!;
    if (connection.lost) throw connection.lost;
    let command;
    try {
      ({ command } = await connection.send({ config: 'commit' }, this.prelude(session)));
    } catch (error) {
      // Classes 08 and 57 report a lost connection or a shutdown, not a verdict on the transaction.
      throw /^(08|57)/.test(sqlState(error) ?? '08') ? new CommitUnknownError(error) : error;
    }
    if (command !== 'COMMIT') throw new RollbackOnlyError('A statement', undefined);
  }

  async undo(): Promise<void> {
    const { line, parent } = this;
    const index = line.stack.indexOf(this.level);
    const name = this.savepoint?.name;
    const config = parent ? `rollback to savepoint ${name}; release savepoint ${name}` : 'rollback';
    try {
      if (index < 0) return;
      line.stack.length = index;
      line.isSpoiled = line.hasSessionLock;
      await line.connection!.send({ config });
      [line.failure, line.session] = [undefined, this.savepoint?.session];
    } catch (cause) {
      line.failure ??= { cause };
    } finally {
      if (!parent) line.release();
    }
  }
}
