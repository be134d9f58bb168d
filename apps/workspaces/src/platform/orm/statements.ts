import { createHash } from 'node:crypto';
import { MikroORM } from '@mikro-orm/postgresql';
import { Injectable } from '@nestjs/common';
import pg from 'pg';

export interface Statement {
  /** Without one, PostgreSQL plans the statement anew for its values. */
  readonly name?: string;
  readonly text: string;
}

/** Names SQL after its text, so that a connection can keep its plan. */
export function prepared(text: string): Statement {
  return { name: createHash('sha256').update(text).digest('base64url'), text };
}

/** SQL with a `?` for each of the values that follow it. */
export type Condition = [sql: string, ...values: unknown[]];

/** A `where` clause that requires every condition, and the values for its parameters. */
export function whereAll(conditions: Condition[]): { where: string; values: unknown[] } {
  let count = 0;
  const all = conditions.map(([sql]) => `(${sql})`).join(' and ');
  return {
    where: `where ${all.replaceAll('?', () => `$${++count}`)}`,
    values: conditions.flatMap(([, ...values]) => values),
  };
}

/**
 * Runs the SQL of the busiest routes, where building a query and its entities would cost more than
 * running it. It uses the ORM's pool, so a statement gets the current transaction and tenant. It
 * does not see changes to entities that have not been flushed.
 */
@Injectable()
export class Statements {
  constructor(private readonly orm: MikroORM) {}

  async rows<Row extends object>({ name, text }: Statement, values: unknown[]): Promise<Row[]> {
    const { driver } = this.orm;
    const pool = await driver.getConnection('write').getNativeClient();
    try {
      // The ORM's own parsers would leave a timestamp as text.
      return (await pool.query<Row>({ name, text, values, types: pg.types })).rows;
    } catch (error) {
      // So that a deadlock, say, is the same error as from the ORM.
      throw error instanceof pg.DatabaseError ? driver.convertException(error) : error;
    }
  }
}
