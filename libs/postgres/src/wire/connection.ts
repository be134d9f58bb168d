import type { EventEmitter } from 'node:events';
import {
  createQuery,
  isReadTimeout,
  type PgClient,
  type Pool,
  type Prelude,
  type QueryConfig,
  type QueryResult,
  requestCancel,
  type Submittable,
} from './pg-internals.js';
import { sqlState } from './sql-state.js';

/** How long a cancelled statement may go on before its connection is dropped, in ms. */
const CANCEL_WITHIN = 2000;

export interface Statement {
  readonly config: string | QueryConfig;
  readonly values?: unknown;
}

/** One of the pool's real connections. Its holder sends one statement at a time. */
export class Connection {
  /** Why it cannot be used any more. */
  lost: Error | undefined;
  /** Gets the client's events while it holds the connection. */
  listener: EventEmitter | undefined;
  /** A client object that its user is done with, for the next user of this connection. */
  spare: unknown;
  private isIdle = true;
  private running: Promise<unknown> | undefined;
  private cancelling: Promise<void> | undefined;
  /** While it may have gone silent: how long it gets for its next answer, in ms. */
  private patience: number | undefined;

  constructor(
    readonly client: PgClient,
    readonly pool: Pool,
  ) {
    client.on('error', (error: Error) => (this.lost ??= error));
    for (const event of ['error', 'end', 'notice', 'notification']) {
      client.on(event, (value: unknown) => {
        if (this.listener?.listenerCount(event)) this.listener.emit(event, value);
      });
    }
    client.connection.prependListener(
      'readyForQuery',
      ({ status }: { status: string }) => (this.isIdle = status === 'I'),
    );
  }

  send(statement: Statement, prelude?: Prelude, signal?: AbortSignal): Promise<QueryResult> {
    const { client } = this;
    return this.watch(signal, (resolve, reject) => {
      const query = createQuery(client, statement.config, statement.values, prelude);
      query.callback = (error, result) => (error ? reject(error) : resolve(result!));
      client.query(query);
    });
  }

  /** Resolves when the server is ready for the next statement. */
  submit(query: Submittable, signal?: AbortSignal): Promise<void> {
    return this.watch(signal, (resolve, reject) => {
      const [ready, failed] = [
        query.handleReadyForQuery.bind(query),
        query.handleError.bind(query),
      ];
      query.handleReadyForQuery = (protocol) => (resolve(), ready(protocol));
      query.handleError = (error, protocol) => (reject(error), failed(error, protocol));
      this.client.query(query);
    });
  }

  /** Stops the running statement, if there is one. */
  readonly cancel = (): void => {
    const { running } = this;
    if (!running || this.cancelling) return;
    const giveUp = new AbortController();
    const timer = setTimeout(() => {
      this.drop(new Error('A cancelled statement did not stop, so its connection was closed.'));
      giveUp.abort();
    }, CANCEL_WITHIN);
    const request = requestCancel(this.client, this.pool, giveUp.signal);
    this.cancelling = Promise.allSettled([request, running]).then(() => {
      clearTimeout(timer);
      this.cancelling = undefined;
    });
  };

  /** Closes it at its release, or after `ms` of a statement, unless it has answered by then. */
  distrust(ms: number): void {
    this.patience = ms;
    if (this.running) this.expectAnswer(this.running);
  }

  /** Gives it back to the pool, which closes it if anything may be left on it. */
  release(error?: unknown): void {
    this.listener = undefined;
    if (this.patience !== undefined) this.drop(silent());
    this.client.release(error ?? this.lost ?? !this.isIdle);
  }

  private async watch<Result>(
    signal: AbortSignal | undefined,
    start: (resolve: (result: Result) => void, reject: (error: unknown) => void) => void,
  ): Promise<Result> {
    if (this.lost) throw this.lost;
    signal?.addEventListener('abort', this.cancel);
    try {
      const running = (this.running = new Promise<Result>(start));
      if (this.patience !== undefined) this.expectAnswer(running);
      return await running;
    } catch (error) {
      if (isReadTimeout(error)) {
        this.cancel();
        this.drop(error as Error);
      } else if ((error as { severity?: string }).severity === 'FATAL') {
        this.lost ??= error as Error;
      }
      if (sqlState(error)) Error.captureStackTrace(error as Error);
      throw signal?.aborted ? signal.reason : error;
    } finally {
      this.running = undefined;
      signal?.removeEventListener('abort', this.cancel);
      if (this.cancelling) await this.cancelling;
    }
  }

  private expectAnswer(statement: Promise<unknown>): void {
    const timer = setTimeout(() => this.drop(silent()), this.patience);
    const ended = (): void => {
      clearTimeout(timer);
      this.patience = undefined;
    };
    statement.then(ended, ended);
  }

  drop(reason: Error): void {
    this.lost ??= reason;
    this.client.connection.stream.destroy();
  }
}

function silent(): Error {
  return new Error('The connection to PostgreSQL had gone silent, so it was closed. Try again.');
}
