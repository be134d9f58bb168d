import { CommitUnknownError, RollbackOnlyError, TransactionClosedError } from '../errors.js';
import { sqlState } from '../sql-state.js';
import { explainRefusal } from '../tenancy/policy-errors.js';
import type { Session } from '../tenancy/scopes.js';
import {
  type ClientTransaction,
  executeUntil,
  type Route,
  RoutedClient,
  type Rows,
  type Statement,
  statement,
} from './kysely-internals.js';

/** The pooled connection that a transaction shares with its savepoints. */
interface Link {
  readonly client: ClientTransaction;
  /** Key of the session that the server has in force, if it is known. */
  session: string | undefined;
  /** The error after which PostgreSQL ignores statements, until a rollback. */
  failure: { readonly cause: unknown } | undefined;
  queue: Promise<unknown>;
  names: number;
}

interface Executable<Result> {
  execute(): Promise<Result>;
}

/**
 * A transaction or savepoint that checks each statement: none runs after the end, when the
 * connection may serve somebody else, and each runs under its own caller's tenant.
 */
export class OpenTransaction {
  /** Once aborted, cancels the running statement and forbids the commit. */
  signal: AbortSignal | undefined;
  #state: 'open' | 'committed' | 'rolled back' = 'open';
  #rollback: Promise<void> | undefined;
  #forbidden: RollbackOnlyError | undefined;

  private constructor(
    private readonly link: Link,
    private readonly savepoint?: { readonly parent: OpenTransaction; readonly name: string },
  ) {
    this.signal = savepoint?.parent.signal;
  }

  /** Takes over a transaction that has just begun with `session` in force. */
  static adopt(client: ClientTransaction, session: Session | undefined): OpenTransaction {
    const queue = Promise.resolve();
    return new OpenTransaction({
      client,
      session: session?.key,
      failure: undefined,
      queue,
      names: 0,
    });
  }

  get open(): boolean {
    return this.#state === 'open' && (this.savepoint?.parent.open ?? true);
  }

  get committed(): boolean {
    return this.#state === 'committed';
  }

  assertOpen(): void {
    if (!this.open) throw new TransactionClosedError();
  }

  /** For a nested handler that failed: what it wrote cannot be told from its caller's writes. */
  forbidCommit(offender: string, cause: unknown): void {
    this.#forbidden ??= new RollbackOnlyError(offender, cause);
  }

  /** What MikroORM takes as a transaction context. */
  handle(session: Session | undefined): TransactionHandle {
    return new TransactionHandle(this, session, this.link.client, {
      executeQuery: (query) => this.run(session, query),
      streamQuery: (query, chunkSize) => this.stream(session, query, chunkSize),
    });
  }

  run<Row>(session: Session | undefined, query: Statement): Promise<Rows<Row>> {
    return this.inTurn(async () => {
      await this.switchTo(session);
      try {
        return await this.send<Row>(query);
      } catch (error) {
        throw session ? explainRefusal(error, session.hasTenant) : error;
      }
    });
  }

  async nest(): Promise<OpenTransaction> {
    const name = `mediator_${++this.link.names}`;
    await this.inTurn(() => this.send(statement(`savepoint ${name}`)));
    return new OpenTransaction(this.link, { parent: this, name });
  }

  commit(session: Session | undefined): Promise<void> {
    return this.inTurn(async () => {
      if (this.#forbidden) throw this.#forbidden;
      if (this.savepoint) {
        await this.send(statement(`release savepoint ${this.savepoint.name}`));
      } else {
        // Deferred triggers run under the session that is in force at the commit.
        await this.switchTo(session);
        await this.link.client.commit().execute().catch(explainCommitFailure);
      }
      this.#state = 'committed';
    });
  }

  rollback(): Promise<void> {
    if (!this.open) return this.#rollback ?? Promise.resolve();
    this.#state = 'rolled back';
    const { link, savepoint } = this;
    return (this.#rollback = this.enqueue(async () => {
      if (!savepoint) return link.client.rollback().execute();
      if (!savepoint.parent.open) return;
      await link.client.executeQuery(statement(`rollback to savepoint ${savepoint.name}`));
      link.failure = link.session = undefined;
    }));
  }

  // A cursor in SQL, unlike the driver's, leaves the connection free between two chunks.
  private async *stream<Row>(
    session: Session | undefined,
    query: Statement,
    chunkSize = 100,
  ): AsyncIterableIterator<Rows<Row>> {
    const name = `mediator_${++this.link.names}`;
    await this.run(
      session,
      statement(`declare ${name} no scroll cursor for ${query.sql}`, query.parameters),
    );
    try {
      const size = Math.max(1, Math.trunc(chunkSize));
      for (let more = true; more;) {
        const { rows } = await this.run<Row>(session, statement(`fetch ${size} from ${name}`));
        more = rows.length === size;
        yield { rows };
      }
    } finally {
      if (this.open && !this.link.failure && !this.signal?.aborted) {
        await this.run(session, statement(`close ${name}`));
      }
    }
  }

  private async switchTo(session: Session | undefined): Promise<void> {
    if (!session || session.key === this.link.session) return;
    const settings = Object.entries(session.variables);
    const calls = settings.map(
      (_, index) => `set_config($${2 * index + 1}, $${2 * index + 2}, true)`,
    );
    await this.send(statement(`select ${calls.join(', ')}`, settings.flat()));
    this.link.session = session.key;
  }

  private async send<Row>(query: Statement): Promise<Rows<Row>> {
    const { signal, link } = this;
    try {
      return await (signal
        ? executeUntil<Row>(signal, link.client, query)
        : link.client.executeQuery<Row>(query));
    } catch (cause) {
      link.failure ??= { cause };
      throw cause;
    }
  }

  private inTurn<Result>(work: () => Promise<Result>): Promise<Result> {
    return this.enqueue(() => {
      this.assertOpen();
      this.signal?.throwIfAborted();
      // PostgreSQL would answer a COMMIT now with a rollback, and no error.
      if (this.link.failure) throw new RollbackOnlyError('A statement', this.link.failure.cause);
      return work();
    });
  }

  private enqueue<Result>(work: () => Promise<Result>): Promise<Result> {
    const result = this.link.queue.then(work);
    this.link.queue = result.catch(() => undefined);
    return result;
  }
}

/** An {@link OpenTransaction} as one session sees it, with the methods that MikroORM calls on a Kysely transaction. */
export class TransactionHandle extends RoutedClient {
  constructor(
    readonly owner: OpenTransaction,
    private readonly session: Session | undefined,
    source: ClientTransaction,
    route: Route,
  ) {
    super(source, route);
  }

  override get isTransaction(): boolean {
    return true;
  }

  commit(): Executable<void> {
    return { execute: () => this.owner.commit(this.session) };
  }

  rollback(): Executable<void> {
    return { execute: () => this.owner.rollback() };
  }

  savepoint(): Executable<TransactionHandle> {
    return { execute: async () => (await this.owner.nest()).handle(this.session) };
  }

  releaseSavepoint(): Executable<void> {
    return this.commit();
  }

  rollbackToSavepoint(): Executable<void> {
    return this.rollback();
  }
}

function explainCommitFailure(error: unknown): never {
  // Classes 08 and 57 report a lost connection or a shutdown, not a verdict on the transaction.
  const refused = /^(?!08|57)/.test(sqlState(error) ?? '08');
  throw refused ? error : new CommitUnknownError(error);
}
