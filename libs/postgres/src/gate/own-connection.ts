import type { EventEmitter } from 'node:events';
import type { Source } from '../transactions/line.js';
import type { Connection } from '../wire/connection.js';
import type { Supply } from '../wire/supply.js';
import type { Desk } from './desk.js';

/** The connection that a client keeps for what it does outside the context's transaction. */
export class OwnConnection {
  /** Whether a statement may have left something on it, such as a lock or a setting. */
  hasState = false;
  /** Set when a refused statement may have been the one to clear that state. */
  isSpoiled = false;
  private isDestroyed = false;
  private last: Promise<unknown> | undefined;

  constructor(
    private readonly desk: Desk,
    readonly supply: Supply,
    private readonly client: EventEmitter,
    public connection: Connection | undefined,
  ) {
    if (connection) connection.listener = client;
  }

  /** Lends it to a transaction that the client begins, after the statements before that. */
  get asSource(): Source {
    return { acquire: (signal) => this.inOrder(() => this.get(signal)), release: () => undefined };
  }

  /** Keeps to the order of the calls, as pg's client does. */
  inOrder<Result>(work: () => Promise<Result>): Promise<Result> {
    const result = this.last ? this.last.then(work) : work();
    const clear = (): void => {
      if (this.last === last) this.last = undefined;
    };
    const last: Promise<void> = (this.last = result.then(clear, clear));
    return result;
  }

  async get(signal: AbortSignal | undefined): Promise<Connection> {
    if (this.isDestroyed) throw destroyed();
    const supply = this.desk.supplyFor(this.supply);
    if (this.connection && !this.hasState && this.connection.pool !== supply.pool) this.giveBack();
    if (!this.connection) {
      this.connection = await supply.acquire(this.desk.places.held, signal);
      this.connection.listener = this.client;
    }
    return this.connection;
  }

  /** With an error it waits for nothing, as in pg: that is how an app gives up on a statement. */
  close(error: unknown): void {
    if (error) {
      this.isDestroyed = true;
      this.connection?.drop(destroyed());
      this.giveBack(error);
    }
    if (this.last) void this.last.then(() => this.close(error));
    else this.giveBack(error ?? (this.isSpoiled || undefined));
  }

  giveBack(error?: unknown): void {
    this.connection?.release(error);
    this.connection = undefined;
  }
}

function destroyed(): Error {
  return new Error('The client was released with an error, so its connection is closed.');
}
