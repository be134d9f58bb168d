import { sql } from 'drizzle-orm';
import { drizzle as connect, type NodePgDatabase } from 'drizzle-orm/node-postgres';
import { pgTable, text, withReplicas } from 'drizzle-orm/pg-core';
import { poolOf, PostgresModule } from 'nestjs-mediator/postgres';
import { NOTES, type Notes, type Orm, poolsFor } from './orm.js';

export const DRIZZLE = Symbol('Drizzle');
export const note = pgTable('note', {
  id: text().primaryKey(),
  tenantId: text('tenant_id'),
  space: text(),
});

function notesOn(db: NodePgDatabase): Notes {
  const ids = async () => (await db.select().from(note).orderBy(note.id)).map(({ id }) => id);
  return {
    add: (id, values) => db.insert(note).values({ id, ...values }),
    ids,
    sql: async (statement) => (await db.execute(sql.raw(statement))).rows,
    async *stream() {
      yield* await ids();
    },
    transaction: (work, isolationLevel) =>
      db.transaction((inner) => work(notesOn(inner)), isolationLevel && { isolationLevel }),
  };
}

export const drizzle: Orm = {
  name: 'Drizzle',
  hasCallback: true,
  nestsSideBySide: true,
  module(connection, options) {
    const { pool, replicas, providers } = poolsFor(connection);
    const db = replicas[0] ? withReplicas(connect(pool), [connect(replicas[0])]) : connect(pool);
    return {
      imports: [PostgresModule.forRoot({ pool: poolOf(db), ...options })],
      providers: [
        ...providers,
        { provide: DRIZZLE, useFactory: () => db },
        { provide: NOTES, inject: [DRIZZLE], useFactory: notesOn },
      ],
    };
  },
};
