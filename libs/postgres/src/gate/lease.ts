import { EventEmitter } from 'node:events';
import { TransactionClosedError } from '../errors.js';
import type { Connection } from '../wire/connection.js';
import {
  type Callback,
  isSubmittable,
  type QueryConfig,
  type QueryResult,
} from '../wire/pg-internals.js';
import type { Supply } from '../wire/supply.js';
import type { Desk } from './desk.js';
import { OwnConnection } from './own-connection.js';
import { Router } from './router.js';
import { submit } from './submittables.js';

interface Home {
  spare: unknown;
}

/** What `pool.connect()` hands out in place of a client. */
export class Lease extends EventEmitter {
  #router: Router | undefined;
  readonly #desk: Desk;
  readonly #home: Home;
  readonly #supply: Supply;

  private constructor(desk: Desk, supply: Supply, home: Home) {
    super();
    [this.#desk, this.#supply, this.#home] = [desk, supply, home];
  }

  /** Kysely sets up each client object that it has not seen, so a connection keeps its own. */
  static take(desk: Desk, supply: Supply, home: Home, connection?: Connection): Lease {
    const { spare } = home;
    home.spare = undefined;
    const fits = spare instanceof Lease && spare.#desk === desk && spare.#supply === supply;
    const lease = fits ? spare : new Lease(desk, supply, home);
    const own = new OwnConnection(desk, supply, lease, connection);
    lease.#router = new Router(desk, own, lease.release);
    return lease;
  }

  query(config: string | QueryConfig, values?: unknown, callback?: unknown): unknown {
    if (config === null || config === undefined) {
      throw new TypeError('Client was passed a null or undefined query');
    }
    if (typeof values === 'function') [values, callback] = [undefined, values];
    const router = this.#router;
    if (isSubmittable(config)) {
      if (callback) config.callback ??= callback as Callback<QueryResult>;
      submit(config, router);
      return config;
    }
    const result = router?.run({ config, values }) ?? Promise.reject(new TransactionClosedError());
    const done = (callback ?? (config as QueryConfig).callback) as
      Callback<QueryResult> | undefined;
    if (!done) return result;
    result.then((value) => done(null, value), done);
    return undefined;
  }

  readonly release = (error?: unknown): void => {
    const router = this.#router;
    if (!router) {
      throw new Error('Release called on client which has already been released to the pool.');
    }
    this.#router = undefined;
    router.close(error || undefined);
    // An ORM's transaction object may outlive its end, and must go on being refused.
    if (!router.hadTransaction) this.#home.spare = this;
  };

  static {
    const client = (lease: Lease): object =>
      lease.#router?.connection?.client ?? lease.#supply.pool.Client.prototype;
    for (const name of ['processID', 'host', 'port', 'user', 'database', 'connectionParameters']) {
      Object.defineProperty(this.prototype, name, {
        get(this: Lease): unknown {
          return Reflect.get(client(this), name);
        },
      });
    }
    for (const name of [
      'escapeIdentifier',
      'escapeLiteral',
      'getTypeParser',
      'setTypeParser',
      'getTransactionStatus',
      'ref',
      'unref',
      'end',
    ]) {
      Object.defineProperty(this.prototype, name, {
        writable: true,
        value(this: Lease, ...args: unknown[]): unknown {
          const target = client(this);
          return Reflect.apply(Reflect.get(target, name) as () => unknown, target, args);
        },
      });
    }
  }
}
