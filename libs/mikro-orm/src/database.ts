import { MikroORM } from '@mikro-orm/core';
import { Inject, Injectable } from '@nestjs/common';
import { type SqlConnection, SqlDatabase } from 'nestjs-mediator';
import { driverOf } from './mikro-orm-internals.js';
import { Scopes } from './tenancy/scopes.js';
import { statement } from './transactions/kysely-internals.js';
import { Units } from './transactions/units.js';

/** The database as the library's own tables need it: in the open transaction, as the login role. */
@Injectable()
export class MikroOrmDatabase extends SqlDatabase {
  constructor(
    @Inject(MikroORM) private readonly orm: MikroORM,
    @Inject(Units) private readonly units: Units,
    @Inject(Scopes) private readonly scopes: Scopes,
  ) {
    super();
  }

  currentTransaction(): SqlConnection | undefined {
    const transaction = this.units.frame?.unit.transaction;
    return (
      transaction && {
        executeSql: (text, values) =>
          transaction.run(this.scopes.across.session, statement(text, values)),
      }
    );
  }

  connectionOptions(): object {
    const overrides: unknown = this.orm.config.get('driverOptions');
    const given = (typeof overrides === 'function' ? overrides() : overrides) as
      Record<string, unknown> | undefined;
    // The type parsers and the size of MikroORM's pool are its own.
    const { onPoolCreated: _hook, types: _types, min: _min, max: _max, ...options } = given ?? {};
    return { ...driverOf(this.orm).getConnection('write').getConnectionOptions(), ...options };
  }

  async executeSql(text: string, values?: unknown[]): Promise<{ rows: unknown[] }> {
    const connection = driverOf(this.orm).getConnection('write');
    await connection.ensureConnection();
    return this.scopes.run(this.scopes.across, () =>
      connection.getClient().executeQuery(statement(text, values)),
    );
  }
}
