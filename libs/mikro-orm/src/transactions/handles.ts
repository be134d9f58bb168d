import { type EntityManager, MikroORM } from '@mikro-orm/core';
import { Inject, Injectable } from '@nestjs/common';
import { kernel } from 'nestjs-mediator/postgres';
import {
  type Client,
  type Connection,
  connectionsOf,
  copyOf,
  driverOf,
  executorOf,
  extendManager,
  followsContext,
  isManagersCall,
  managerBehind,
  pinned,
} from '../mikro-orm-internals.js';

type Rows = AsyncIterableIterator<unknown>;
type Route = <Result>(run: () => Promise<Result>) => Promise<Result>;

const transactions = new WeakMap<object, kernel.Transaction>();

/** What an `EntityManager` keeps as its transaction context: a client that stands for `transaction`. */
export function handleOf(connection: Connection, transaction: kernel.Transaction): Client {
  const handle = copyOf(connection.getClient());
  transactions.set(handle, transaction);
  return handle;
}

/** None for a transaction that MikroORM began by itself, as in `em.begin()`. */
export function transactionBehind(ctx: unknown): kernel.Transaction | undefined {
  return transactions.get(ctx as object);
}

/**
 * The gate goes by the caller's context, but an `EntityManager` may name its own transaction, or
 * none. This takes the statements of such a one to where it says.
 */
@Injectable()
export class Handles {
  constructor(
    @Inject(MikroORM) orm: MikroORM,
    @Inject(kernel.Places) private readonly places: kernel.Places,
  ) {
    for (const connection of connectionsOf(orm)) this.follow(connection);
    // With no transaction context, the app's own call would pass for that of a fork.
    const driver = driverOf(orm);
    kernel.intercept(driver, 'execute', (execute, ...args) => {
      if (args[3] || args.length > 4) return execute(...args);
      const [query, params, method] = args;
      return kernel.followSavepoint(query, () =>
        driver
          .getConnection('write')
          .execute(query, params, method)
          .catch((error: Error) => {
            throw driver.convertException(error);
          }),
      );
    });
    const routeOf =
      (ctx: unknown): Route =>
      (run) =>
        this.route(ctx, run);
    extendManager<{ getKysely(options?: object): Client; execute(...args: unknown[]): unknown }>(
      orm,
      (Base) =>
        class extends Base {
          override execute(...args: unknown[]): unknown {
            return kernel.followSavepoint(args[0], () => super.execute(...args));
          }

          override getKysely(options?: object): Client {
            const client = super.getKysely(options);
            const em = this as unknown as EntityManager;
            if (client.isTransaction || followsContext(orm, em)) return client;
            const own = copyOf(client);
            divert(executorOf(own), routeOf(em.getTransactionContext()));
            return own;
          }
        },
    );
  }

  /** Runs outside the context's transaction. */
  apart<Result>(run: () => Promise<Result>): Promise<Result> {
    const { places } = this;
    const transaction = places.current?.transaction;
    if (!transaction) return run();
    const outside = (): Promise<Result> => places.visit(places.create(undefined), run);
    // What starts during the commit expects to see its rows.
    return transaction.ending ? transaction.ending.then(outside) : outside();
  }

  /** The transaction that a statement with this transaction context runs in. */
  target(ctx: unknown): kernel.Transaction | undefined {
    const current = this.places.current?.transaction;
    let own = transactionBehind(ctx);
    // An entity or a query builder may outlive its transaction.
    while (own?.state === 'committed') own = own.parent;
    return !own || kernel.isWithin(current, own) ? current : own;
  }

  private route<Result>(ctx: unknown, run: () => Promise<Result>): Promise<Result> {
    if (!ctx) return this.apart(run);
    const { places } = this;
    const target = this.target(ctx);
    return target === places.current?.transaction
      ? run()
      : places.visit(places.create(target), run);
  }

  private follow(connection: Connection): void {
    kernel.intercept(connection, 'execute', (execute, ...args) =>
      kernel.followSavepoint(args[0], () =>
        args[3] || isManagersCall(args)
          ? this.route(args[3], () => execute(...args))
          : execute(...args),
      ),
    );
    kernel.intercept(connection, 'stream', (stream, ...args) =>
      isManagersCall(args)
        ? startedBy((run) => this.route(args[2], run), stream(...args))
        : stream(...args),
    );
    kernel.intercept(connection, 'callRoutine', (call, routine, args, ctx) =>
      this.route(ctx, () => call(routine, args, ctx)),
    );
    kernel.intercept(connection, 'begin', (begin, options = {}) => {
      if (options.ctx?.isTransaction) return begin(options);
      const em = managerBehind(options);
      const run = (): Promise<unknown> => begin({ ...options, ctx: undefined });
      if (!options.ctx && !em && !options.sessionContext) return run();
      return this.route(options.ctx ?? (em && pinned(em, () => em.getTransactionContext())), run);
    });
  }
}

/** A cursor stays in the transaction in which its first row was asked for. */
async function* startedBy(route: Route, rows: Rows): Rows {
  const first = await route(() => rows.next());
  try {
    if (first.done) return;
    yield first.value;
    yield* rows;
  } finally {
    await rows.return?.();
  }
}

/** Covers the clients that are made from the executor's too, as by `withSchema`. */
function divert(executor: ReturnType<typeof executorOf>, route: Route): typeof executor {
  for (const name of ['executeQuery', 'provideConnection'] as const) {
    kernel.intercept(executor, name, (run, ...args) => route(() => run(...args)));
  }
  kernel.intercept(executor, 'stream', (stream, ...args) => startedBy(route, stream(...args)));
  for (const name of ['withPlugin', 'withPluginAtFront', 'withoutPlugins'] as const) {
    kernel.intercept(executor, name, (derive, ...args) => divert(derive(...args), route));
  }
  return executor;
}
