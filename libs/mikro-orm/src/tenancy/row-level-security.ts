import { MikroORM, type SessionContext } from '@mikro-orm/core';
import { Inject, Injectable } from '@nestjs/common';
import { intercept } from '../intercept.js';
import { type Connection, connectionsOf } from '../mikro-orm-internals.js';
import { type Client, RoutedClient, type Route } from '../transactions/kysely-internals.js';
import { Units } from '../transactions/units.js';
import { explainRefusal } from './policy-errors.js';
import { Scopes } from './scopes.js';
import { setSessionAtBegin } from './session-at-begin.js';

/**
 * Binds the ways to the database that MikroORM's session context does not reach: the connection
 * itself, and its Kysely client. Outside a dispatch and a tenant they stay free, for migrations.
 */
@Injectable()
export class RowLevelSecurity {
  constructor(
    @Inject(MikroORM) orm: MikroORM,
    @Inject(Scopes) private readonly scopes: Scopes,
    @Inject(Units) private readonly units: Units,
  ) {
    if (!scopes.none.session) return;
    for (const connection of connectionsOf(orm)) {
      // First, so that it sees the session as `bind` completes it.
      setSessionAtBegin(connection, () => orm.config.getLogger().isEnabled('query'));
      this.bind(connection);
    }
  }

  private get session(): SessionContext | undefined {
    const scope = this.scopes.current;
    return scope === this.scopes.none && !this.units.frame ? undefined : scope.session;
  }

  private bind(connection: Connection): void {
    const explain = (error: unknown): never => {
      throw explainRefusal(error, this.scopes.current !== this.scopes.none);
    };
    intercept(connection, 'begin', (begin, options = {}) => {
      const given = options.sessionContext;
      // em.fork({ session }) replaces the whole session context, the role included.
      const ours =
        given?.variables?.role === undefined &&
        (this.session ?? (given && this.scopes.none.session));
      if (!ours) return begin(options);
      return begin({
        ...options,
        sessionContext: { ...given, variables: { ...given?.variables, ...ours.variables } },
      });
    });
    intercept(connection, 'execute', (execute, query, params, method, ctx, logging) => {
      const client = ctx ?? (this.session && connection.getClient());
      return execute(query, params, method, client, logging).catch(explain);
    });
    intercept(connection, 'getClient', (getClient) => {
      const sessionContext = this.session;
      const client = getClient() as Client;
      if (!sessionContext) return client;
      return new BoundClient(client, {
        executeQuery: (query) =>
          connection
            .transactional((transaction) => transaction.executeQuery(query), { sessionContext })
            .catch(explain) as never,
        streamQuery() {
          throw new Error(
            'A stream keeps its tenant only in a transaction. Read it in a stream query or a command.',
          );
        },
      });
    });
  }
}

/** Runs each statement in a transaction of its own, under the session. */
class BoundClient extends RoutedClient {
  constructor(
    private readonly source: Client,
    route: Route,
  ) {
    super(source, route);
  }

  // MikroORM begins its transactions here, and applies the session itself.
  override startTransaction(): ReturnType<Client['startTransaction']> {
    return this.source.startTransaction();
  }
}
