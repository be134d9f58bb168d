import { EventEmitter } from 'node:events';
import { TransactionClosedError } from '../errors.js';
import type { Connection } from '../wire/connection.js';
import type { Prelude, Protocol, Submittable } from '../wire/pg-internals.js';
import type { Exchange, Router } from './router.js';

type Message = readonly [name: 'parse' | 'bind' | 'describe' | 'execute' | 'close', body: object];

/** Runs a cursor, a query stream, a COPY stream or a `pg.Query`. It gets its errors from pg's calls. */
export function submit(query: Submittable, router: Router | undefined): void {
  const relay = isCursor(query) ? new Relay(query) : undefined;
  let isOnServer = false;
  const running = router?.converse((exchange) =>
    relay
      ? relay.serve(exchange)
      : exchange(async (connection, prelude, signal) => {
          await sendAlone(connection, prelude);
          if (connection.lost) throw connection.lost;
          isOnServer = true;
          await connection.submit(query, signal);
        }),
  );
  (running ?? Promise.reject(new TransactionClosedError())).then(
    () => relay?.finish(),
    (error: unknown) => {
      if (relay) relay.fail(error);
      else if (!isOnServer) query.handleError(error, undefined);
    },
  );
}

/** `pg-cursor`, or the `pg-query-stream` around one. */
function isCursor(query: object): boolean {
  const cursor = (query as { cursor?: object }).cursor ?? query;
  return '_portal' in cursor && 'read' in cursor;
}

function sendAlone(
  connection: Connection,
  prelude: Prelude | undefined,
): Promise<unknown> | undefined {
  return prelude && connection.send({ config: prelude.script });
}

/**
 * Stands in for the connection of a cursor, which would occupy the real one until it is closed.
 * In a transaction a portal outlives a Sync, so each batch can be a turn of its own, under the
 * cursor's tenant, and other statements can run between two batches.
 */
class Relay extends EventEmitter {
  private readonly pending: Message[] = [];
  private isClosing = false;
  private wake: (() => void) | undefined;
  private readonly protocol = this as unknown as Protocol;

  constructor(private readonly cursor: Submittable) {
    super();
    cursor.submit(this.protocol);
  }

  async serve(exchange: Exchange): Promise<void> {
    while (this.pending.length > 0 || !this.isClosing) {
      if (this.pending.length === 0) await new Promise<void>((resolve) => (this.wake = resolve));
      else await exchange((connection, prelude, signal) => this.relay(connection, prelude, signal));
    }
  }

  finish(): void {
    this.cursor.handleReadyForQuery(this.protocol);
    this.emit('readyForQuery');
  }

  fail(error: unknown): void {
    // A portal ends with its transaction, so closing it late is no failure.
    if (this.isClosing && error instanceof TransactionClosedError) return this.finish();
    this.cursor.handleError(error, this.protocol);
    this.emit('readyForQuery');
    this.close = () => process.nextTick(() => this.emit('readyForQuery'));
  }

  parse = (body: object): void => this.add('parse', body);
  bind = (body: object): void => this.add('bind', body);
  describe = (body: object): void => this.add('describe', body);
  execute = (body: object): void => this.add('execute', body);
  close = (body: object): void => this.add('close', body);
  flush = (): void => undefined;

  sync = (): void => {
    this.isClosing = true;
    this.wake?.();
  };

  private add(...message: Message): void {
    this.pending.push(message);
    this.wake?.();
  }

  private async relay(
    connection: Connection,
    prelude: Prelude | undefined,
    signal: AbortSignal | undefined,
  ): Promise<void> {
    const { cursor, protocol } = this;
    const result = (cursor as { _result?: { _types?: unknown } })._result;
    if (result) result._types ??= connection.client._types;
    await sendAlone(connection, prelude);
    const messages = this.pending.splice(0);
    const noData = (): boolean => this.emit('noData');
    const nothing = (): void => undefined;
    connection.client.connection.once('noData', noData);
    const [parse] = messages.filter(([name]) => name === 'parse');
    const batch: Submittable & { text: string } = {
      // For tracing, which takes each query for one with a text.
      text: (parse?.[1] as { text?: string } | undefined)?.text ?? 'fetch from cursor',
      submit(real) {
        for (const [name, body] of messages) real[name](body);
        real.sync();
      },
      handleRowDescription: (message) => {
        this.emit('rowDescription');
        cursor.handleRowDescription(message);
      },
      handleDataRow: (message) => cursor.handleDataRow(message),
      handlePortalSuspended: () => cursor.handlePortalSuspended(protocol),
      handleEmptyQuery: () => cursor.handleEmptyQuery(protocol),
      handleCommandComplete: (message) => cursor.handleCommandComplete(message, protocol),
      handleError: (error) => batch.callback?.(error as Error),
      // This stops the timer of pg's query_timeout.
      handleReadyForQuery: () => batch.callback?.(null),
      callback: nothing,
    };
    await connection
      .submit(batch, signal)
      .finally(() => connection.client.connection.off('noData', noData));
  }
}
