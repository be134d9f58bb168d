import { Inject, Injectable } from '@nestjs/common';
import { type SqlConnection, SqlDatabase } from 'nestjs-mediator';
import { Gate } from './gate/gate.js';
import { Scopes } from './tenancy/scopes.js';
import { Places } from './transactions/places.js';

/** The database as the library's own tables need it: in the open transaction, as the login role. */
@Injectable()
export class PostgresDatabase extends SqlDatabase {
  constructor(
    @Inject(Gate) private readonly gate: Gate,
    @Inject(Places) private readonly places: Places,
    @Inject(Scopes) private readonly scopes: Scopes,
  ) {
    super();
  }

  currentTransaction(): SqlConnection | undefined {
    let transaction = this.places.joinable;
    // What starts after a commit is not part of it.
    while (transaction?.state === 'committed') transaction = transaction.parent;
    if (!transaction) return undefined;
    const caller = { session: this.scopes.across.session, signal: this.gate.caller.signal };
    const member = this.places.current?.member;
    return {
      executeSql(config, values) {
        if (member) member.hasRunStatement = true;
        return transaction
          .run(caller, (connection, ...rest) => connection.send({ config, values }, ...rest))
          .then(lastResult);
      },
    };
  }

  connectionOptions(): object {
    const { options } = this.gate.primary.pool;
    // The type parsers and the size of the app's pool are its own. pg hides the password.
    const { types: _types, min: _min, max: _max, poolSize: _size, ...shared } = options;
    return 'password' in options ? { ...shared, password: options.password } : shared;
  }

  override distrustConnections(ms: number): Promise<void> {
    return this.gate.primary.distrust(ms);
  }

  async executeSql(config: string, values?: unknown[]): Promise<{ rows: unknown[] }> {
    const connection = await this.gate.primary.acquire(this.places.held, undefined);
    try {
      return lastResult(await connection.send({ config, values }));
    } finally {
      connection.release();
    }
  }
}

function lastResult(result: { rows: unknown[] }): { rows: unknown[] } {
  return Array.isArray(result) ? (result.at(-1) as { rows: unknown[] }) : result;
}
