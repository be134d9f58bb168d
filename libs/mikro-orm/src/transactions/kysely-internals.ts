import { Kysely } from '@mikro-orm/postgresql';

type Dialect = Extract<ConstructorParameters<typeof Kysely>[0], { dialect: unknown }>['dialect'];
type Driver = ReturnType<Dialect['createDriver']>;

export type Client = Kysely<unknown>;
export type ClientTransaction = Awaited<
  ReturnType<ReturnType<Client['startTransaction']>['execute']>
>;
/** Whatever executes the statements of a {@link RoutedClient}. */
export type Route = Pick<
  Awaited<ReturnType<Driver['acquireConnection']>>,
  'executeQuery' | 'streamQuery'
>;
export type Statement = Parameters<Route['executeQuery']>[0];
export type Rows<Row> = Awaited<ReturnType<typeof Kysely.prototype.executeQuery<Row>>>;

/** A statement with `$1` parameters, as Kysely's `CompiledQuery.raw` builds it. */
export function statement(sql: string, parameters: readonly unknown[] = []): Statement {
  return {
    sql,
    parameters,
    query: { kind: 'RawNode', sqlFragments: [sql], parameters: [] },
    queryId: { queryId: sql },
  };
}

/**
 * Runs a statement, and has the server cancel it on abort. Unlike Kysely's own `signal` option, it
 * prints nothing, and settles only when no request to cancel can hit a later statement.
 */
export function executeUntil<Row>(
  signal: AbortSignal,
  transaction: ClientTransaction,
  query: Statement,
): Promise<Rows<Row>> {
  return transaction.getExecutor().provideConnection(async (connection) => {
    await connection.collectSessionInfo?.();
    signal.throwIfAborted();
    let cancelling: Promise<void> | undefined;
    // If that fails, the statement runs to its end and is rolled back then.
    const cancel = (): void => void (cancelling = connection.cancelQuery?.(nothing).catch(nothing));
    signal.addEventListener('abort', cancel);
    try {
      return await connection.executeQuery<Row>(query);
    } catch (error) {
      throw signal.aborted ? signal.reason : error;
    } finally {
      signal.removeEventListener('abort', cancel);
      await cancelling;
    }
  });
}

/** A Kysely client that compiles as `source` does and hands every statement to `route`. */
export class RoutedClient extends Kysely<unknown> {
  readonly #route: Route;

  constructor(source: Client, route: Route) {
    const executor = source.getExecutor();
    const driver: Driver = {
      init: nothing,
      destroy: nothing,
      acquireConnection: () => Promise.resolve(route),
      releaseConnection: nothing,
      beginTransaction: refuseTransaction,
      commitTransaction: refuseTransaction,
      rollbackTransaction: nothing,
    };
    super({
      dialect: {
        createDriver: () => driver,
        createAdapter: () => executor.adapter,
        createQueryCompiler: () => executor,
        createIntrospector: () => source.introspection,
      },
    });
    this.#route = route;
  }

  // MikroORM's statements come compiled, and need none of the layers in between.
  override executeQuery<Row>(
    ...[query, options]: Parameters<typeof Kysely.prototype.executeQuery<Row>>
  ): Promise<Rows<Row>> {
    return options || 'compile' in query
      ? super.executeQuery(query, options)
      : this.#route.executeQuery(query);
  }
}

function nothing(): Promise<void> {
  return Promise.resolve();
}

function refuseTransaction(): Promise<void> {
  return Promise.reject(
    new Error(
      'A transaction cannot be opened on this Kysely client, because the mediator manages its connection. ' +
        'Call em.transactional(), and em.getKysely() inside it.',
    ),
  );
}
