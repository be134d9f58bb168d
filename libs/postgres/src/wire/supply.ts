import { PoolExhaustedError } from '../errors.js';
import { Connection } from './connection.js';
import { type PgClient, type Pool, serveLastFirst } from './pg-internals.js';

/** How often a caller that holds one connection and waits for another is looked at, in ms. */
const CHECK_EVERY = 100;
/** How long it waits on a pool that gets nothing back, whose other users may wait on its locks. */
const STANDSTILL = 5000;

/** Hands out a pool's real connections, and refuses a wait that cannot end. */
export class Supply {
  private readonly connections = new Map<PgClient, Connection>();
  /** For each waiting caller that has connections already, those connections. */
  private readonly blocked = new Set<readonly Connection[]>();
  private releases = 0;

  constructor(
    readonly pool: Pool,
    private readonly connect: () => Promise<PgClient>,
  ) {
    pool.on('release', () => this.releases++);
    // An error can arrive before the pool's promise resolves, and unheard it would end the process.
    pool.on('acquire', this.wrap);
  }

  /** `held` are the connections that stay taken while this caller waits. */
  acquire(held: readonly Connection[], signal: AbortSignal | undefined): Promise<Connection> {
    if (signal?.aborted) return Promise.reject(signal.reason);
    const arriving = this.connect().then(this.wrap);
    const own = held.filter(({ pool }) => pool === this.pool);
    if (own.length === 0 && !signal) return arriving;

    return new Promise((resolve, reject) => {
      let waiting = true;
      const stop = (): boolean => {
        clearInterval(timer);
        this.blocked.delete(own);
        signal?.removeEventListener('abort', aborted);
        const was = waiting;
        waiting = false;
        return was;
      };
      const refuse = (reason: unknown): void => {
        if (stop()) reject(reason);
      };
      const aborted = (): void => refuse(signal!.reason);
      const timer = own.length > 0 ? this.watch(own, refuse) : undefined;
      signal?.addEventListener('abort', aborted);
      arriving.then((connection) => (stop() ? resolve(connection) : connection.release()), refuse);
    });
  }

  /** See `SqlDatabase.distrustConnections`. */
  async distrust(ms: number): Promise<void> {
    const idle = Array.from({ length: this.pool.idleCount }, () => this.acquire([], undefined));
    for (const connection of this.connections.values()) connection.distrust(ms);
    // Taken out first: the pool reports the end of an idle one as an error, which may end the process.
    await Promise.all(idle.map(async (taken) => (await taken).release()));
  }

  private watch(own: readonly Connection[], refuse: (error: Error) => void): NodeJS.Timeout {
    // Behind callers that hold nothing, it would wait while each of them takes a last connection.
    serveLastFirst(this.pool);
    this.blocked.add(own);
    let [releases, still] = [this.releases, 0];
    return setInterval(() => {
      still = releases === this.releases ? still + CHECK_EVERY : 0;
      releases = this.releases;
      const { max } = this.pool.options;
      const stuck = new Set([...this.blocked].flat().filter(({ lost }) => !lost)).size >= max;
      if (still >= (stuck ? CHECK_EVERY : STANDSTILL)) refuse(new PoolExhaustedError(max));
    }, CHECK_EVERY);
  }

  private readonly wrap = (client: PgClient): Connection => {
    let connection = this.connections.get(client);
    if (!connection) {
      this.connections.set(client, (connection = new Connection(client, this.pool)));
      client.once('end', () => this.connections.delete(client));
    }
    return connection;
  };
}
