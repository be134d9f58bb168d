// Relies on the node-postgres pool inside pg-boss's database object, which pg-boss does not declare.
import type { EventEmitter } from 'node:events';
import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { SqlConnection } from 'nestjs-mediator';
import type { PgBoss } from 'pg-boss';

interface Client extends EventEmitter {
  connect(): Promise<void>;
  query(text: string, values?: unknown[]): Promise<{ rows: unknown[] }>;
  end(): Promise<void>;
}

interface Pool extends EventEmitter {
  readonly Client: new (options: object) => Client;
  readonly options: object;
  connect(): Promise<Client & { release(destroy: boolean): void }>;
}

type OpenStream = (config: unknown) => Duplex;

/** Lends a connection that is open and idle, so a statement is in its socket when `executeSql` returns. */
export async function withIdleConnection<T>(
  boss: PgBoss,
  work: (connection: SqlConnection) => Promise<T>,
): Promise<T> {
  const client = await (boss.getDb() as unknown as { pool: Pool }).pool.connect();
  let failed = true;
  try {
    const result = await work({ executeSql: (text, values) => client.query(text, values) });
    failed = false;
    return result;
  } finally {
    client.release(failed);
  }
}

/**
 * Drops pg-boss's connections when they go silent, as after a failover or a firewall's time-out.
 * A limit on each statement would not do: an index build or a wait for a lock may rightly be long.
 */
export class ConnectionWatch {
  private readonly sockets = new Set<Duplex>();
  /** When each connection that is in use last got an answer. */
  private readonly heard = new Map<Client, number>();
  private timer?: NodeJS.Timeout;
  private probing = false;
  private closed = false;

  constructor(
    private readonly patience: number,
    private readonly report: (error: unknown) => void,
    /** The app's own connections take the same way to the server. */
    private readonly onSilence: () => Promise<void> | undefined,
  ) {}

  /** The `stream` option of node-postgres, by which every socket is known, the listener's too. */
  stream(given: unknown): OpenStream {
    return (config) => {
      const socket = typeof given === 'function' ? (given as OpenStream)(config) : new Socket();
      this.sockets.add(socket.once('close', () => this.sockets.delete(socket)));
      if (this.closed) process.nextTick(() => socket.destroy());
      return socket;
    };
  }

  watch(boss: PgBoss): void {
    const { pool } = boss.getDb() as { pool?: Pool };
    if (typeof pool?.Client !== 'function') {
      throw new Error('This release of pg-boss has no pool to watch. Upgrade nestjs-mediator.');
    }
    const hear = (client: Client): unknown => this.heard.set(client, performance.now());
    const known = new WeakSet<Client>();
    pool.on('acquire', (client: Client) => {
      hear(client);
      if (known.has(client)) return;
      known.add(client.on('drain', () => this.heard.has(client) && hear(client)));
      // Its statement rejects too. Unheard, an error as it changes hands would end the process.
      client.on('error', () => undefined);
    });
    pool.on('release', (_: unknown, client: Client) => this.heard.delete(client));
    this.timer = setInterval(() => void this.check(pool), this.patience / 5).unref();
  }

  /** Destroys what is still open, as a silent peer never answers a polite end. */
  close(): void {
    this.closed = true;
    clearInterval(this.timer);
    this.dropAll();
  }

  private dropAll(): void {
    for (const socket of this.sockets) socket.destroy();
  }

  private async check(pool: Pool): Promise<void> {
    const since = performance.now() - this.patience;
    const unanswered = (): number => [...this.heard.values()].filter((at) => at < since).length;
    if (this.probing || unanswered() === 0) return;
    this.probing = true;
    try {
      if ((await this.countBusy(pool)) >= unanswered()) return;
      // An answer may be on its way from a statement that ended just now.
      await new Promise((resolve) => setTimeout(resolve, this.patience / 10));
      if (unanswered() === 0 || this.closed) return;
      this.report(new Error('The connections to PostgreSQL have gone silent. Opening new ones.'));
      this.dropAll();
      await this.onSilence();
    } catch (error) {
      if (!this.closed) this.report(error);
    } finally {
      this.probing = false;
    }
  }

  /** Asks on a new connection how many long statements the server is in fact working on. */
  private async countBusy(pool: Pool): Promise<number> {
    const { patience } = this;
    // The pool hides its password from a spread.
    const options = Object.create(null, Object.getOwnPropertyDescriptors(pool.options)) as object;
    const limits = { connectionTimeoutMillis: patience, query_timeout: patience };
    const client = new pool.Client(Object.assign(options, limits));
    // The call in progress rejects with the same error.
    client.on('error', () => undefined);
    try {
      await client.connect();
      const { rows } = await client.query(
        `select from pg_stat_activity
         where datname = current_database() and usename = session_user
           and application_name = current_setting('application_name')
           and state = 'active' and wait_event_type is distinct from 'Client'
           and query_start < clock_timestamp() - $1::float8 * interval '1 ms'`,
        [patience / 2],
      );
      return rows.length;
    } finally {
      void client.end();
    }
  }
}
