import type { ModuleMetadata } from '@nestjs/common';
import type { DatabaseOptions } from 'nestjs-mediator/postgres';
import pg from 'pg';

/** The table `note`, through an ORM's injected client or the object of one of its transactions. */
export interface Notes {
  add(id: string, values?: { tenantId?: string; space?: string }): Promise<unknown>;
  /** In order, and from the replica if there is one. */
  ids(): Promise<string[]>;
  /** Through a cursor, where the ORM has them. */
  stream(): AsyncIterable<string>;
  sql(text: string): Promise<any[]>;
  /** The ORM's own transaction. On the object of a transaction, its own kind of savepoint. */
  transaction<Result>(
    work: (inner: Notes) => Promise<Result>,
    isolation?: 'serializable',
  ): Promise<Result>;
}

export interface Connection {
  url: string;
  replicaUrl?: string;
  max: number;
}

/** An ORM, set up as its manual for Nest has it. */
export interface Orm {
  readonly name: string;
  /** Whether transactions can be nested side by side through one transaction's object. */
  readonly nestsSideBySide: boolean;
  /** Whether its transaction takes a callback, which marks the code that is inside. */
  readonly hasCallback: boolean;
  /** It provides `NOTES` and `POOL`. */
  module(connection: Connection, options: DatabaseOptions): ModuleMetadata;
}

export const NOTES = Symbol('Notes');
export const POOL = Symbol('Pool');

/** The pools of an app that makes them itself, and the providers that name and end them. */
export function poolsFor({ url, replicaUrl, max }: Connection) {
  const pool = new pg.Pool({ connectionString: url, max });
  const replicas = replicaUrl ? [new pg.Pool({ connectionString: replicaUrl, max })] : [];
  const onApplicationShutdown = () => Promise.all([pool, ...replicas].map((each) => each.end()));
  const providers = [
    { provide: POOL, useFactory: () => pool },
    { provide: 'end of the pools', useValue: { onApplicationShutdown } },
  ];
  return { pool, replicas, providers };
}

let savepoints = 0;

/** For the libraries that leave savepoints to SQL. */
export async function inSavepoint<Result>(notes: Notes, work: (inner: Notes) => Promise<Result>) {
  const name = `own_${savepoints++}`;
  await notes.sql(`savepoint ${name}`);
  try {
    const result = await work(notes);
    await notes.sql(`release savepoint ${name}`);
    return result;
  } catch (error) {
    await notes.sql(`rollback to savepoint ${name}`);
    throw error;
  }
}
