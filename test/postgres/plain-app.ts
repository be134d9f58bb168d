import { randomBytes } from 'node:crypto';
import type { ModuleMetadata } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { Mediator, MediatorContext, MediatorModule, type MediatorOptions } from 'nestjs-mediator';
import {
  PostgresModule,
  type PostgresOptions,
  tenantPolicySql,
  tenantRoleSql,
} from 'nestjs-mediator/postgres';
import pg from 'pg';
import { createDatabase } from '../support/postgres.js';

export type NotesDatabase = Awaited<ReturnType<typeof prepareNotes>>;

/** A database with one protected table. `sql` runs as the superuser. */
export async function prepareNotes() {
  const { url, drop } = await createDatabase();
  const role = `tenant_${randomBytes(6).toString('hex')}`;
  const client = new pg.Client({ connectionString: url });
  await client.connect();
  const sql = async (text: string, values?: unknown[]): Promise<any[]> =>
    (await client.query(text, values)).rows;
  await sql('create table note (tenant_id text not null, text text primary key)');
  await sql([...tenantRoleSql({ role }), ...tenantPolicySql({ table: 'note' })].join(';'));
  return {
    url,
    role,
    sql,
    async drop() {
      await sql(`drop owned by ${role} cascade; drop role ${role}`);
      await client.end();
      await drop();
    },
  };
}

export async function startOnPool(
  options: PostgresOptions,
  { mediator, ...metadata }: ModuleMetadata & { mediator?: MediatorOptions } = {},
) {
  const module = await Test.createTestingModule({
    ...metadata,
    imports: [
      MediatorModule.forRoot(mediator),
      PostgresModule.forRoot(options),
      ...(metadata.imports ?? []),
    ],
  }).compile();
  await module.init();
  return { module, mediator: module.get(Mediator), context: module.get(MediatorContext) };
}
