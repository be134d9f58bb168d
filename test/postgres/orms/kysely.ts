import { Kysely, PostgresDialect, sql } from 'kysely';
import { PostgresModule } from 'nestjs-mediator/postgres';
import type pg from 'pg';
import Cursor from 'pg-cursor';
import { inSavepoint, NOTES, type Notes, type Orm, poolsFor } from './orm.js';

const kyselyOn = (pool: pg.Pool) =>
  new Kysely<any>({ dialect: new PostgresDialect({ pool, cursor: Cursor }) });

function notesOn(db: Kysely<any>, replica = db): Notes {
  const ids = replica.selectFrom('note').select('id').orderBy('id');
  const notes: Notes = {
    add: (id, { tenantId, space } = {}) =>
      db.insertInto('note').values({ id, tenant_id: tenantId, space }).execute(),
    ids: async () => (await ids.execute()).map(({ id }) => id),
    sql: async (text) => (await sql.raw(text).execute(db)).rows,
    async *stream() {
      for await (const { id } of ids.stream(1)) yield id;
    },
    transaction(work, isolation) {
      if (db.isTransaction) return inSavepoint(notes, work);
      const builder = isolation ? db.transaction().setIsolationLevel(isolation) : db.transaction();
      return builder.execute((inner) => work(notesOn(inner)));
    },
  };
  return notes;
}

export const kysely: Orm = {
  name: 'Kysely',
  hasCallback: true,
  nestsSideBySide: false,
  module(connection, options) {
    const { pool, replicas, providers } = poolsFor(connection);
    const useFactory = (db: Kysely<any>) => notesOn(db, replicas.map(kyselyOn)[0]);
    return {
      imports: [PostgresModule.forRoot({ pool, replicas, ...options })],
      providers: [
        ...providers,
        { provide: Kysely, useFactory: () => kyselyOn(pool) },
        { provide: NOTES, inject: [Kysely], useFactory },
      ],
    };
  },
};
