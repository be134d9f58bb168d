import { PostgresModule } from 'nestjs-mediator/postgres';
import type pg from 'pg';
import Cursor from 'pg-cursor';
import { inSavepoint, NOTES, type Notes, type Orm, poolsFor } from './orm.js';

const IDS = 'select id from note order by id';

function notesOn(pool: pg.Pool, replica = pool, client?: pg.PoolClient): Notes {
  const sql = async (text: string, values?: unknown[]) =>
    (await (client ?? pool).query(text, values)).rows;
  const notes: Notes = {
    sql,
    add: (id, { tenantId, space } = {}) =>
      tenantId
        ? sql('insert into note (id, tenant_id, space) values ($1, $2, $3)', [id, tenantId, space])
        : sql('insert into note (id) values ($1)', [id]),
    ids: async () => (await (client ?? replica).query(IDS)).rows.map(({ id }) => id),

    async *stream() {
      const reader = client ?? (await replica.connect());
      const cursor = reader.query(new Cursor(IDS));
      try {
        for (let rows; (rows = await cursor.read(1)).length > 0;) yield rows[0].id;
      } finally {
        await cursor.close();
        if (!client) reader.release();
      }
    },

    async transaction(work, isolation) {
      if (client) return inSavepoint(notes, work);
      const own = await pool.connect();
      try {
        await own.query(isolation ? `BEGIN ISOLATION LEVEL ${isolation}` : 'BEGIN');
        const result = await work(notesOn(pool, replica, own));
        await own.query('COMMIT');
        return result;
      } catch (error) {
        await own.query('ROLLBACK');
        throw error;
      } finally {
        own.release();
      }
    },
  };
  return notes;
}

export const plainPg: Orm = {
  name: 'pg',
  hasCallback: false,
  nestsSideBySide: false,
  module(connection, options) {
    const { pool, replicas, providers } = poolsFor(connection);
    return {
      imports: [PostgresModule.forRoot({ pool, replicas, ...options })],
      providers: [...providers, { provide: NOTES, useValue: notesOn(pool, replicas[0]) }],
    };
  },
};
