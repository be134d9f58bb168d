import type { SqlConnection } from 'nestjs-mediator';

/** The proof that a job's transaction committed. */
export interface Receipt {
  /** Encoded, for a job with `keepResult`. */
  readonly result?: unknown;
}

/** Resolves to `false` if another attempt has committed one. It waits for one that is committing. */
export async function writeReceipt(
  transaction: SqlConnection,
  schema: string,
  { id, queue }: { readonly id: string; readonly queue: string },
  receipt?: Receipt,
): Promise<boolean> {
  const { rows } = await transaction.executeSql(
    `insert into ${schema}.mediator_receipt (job_id, queue, output) values ($1, $2, $3::text::jsonb)
     on conflict do nothing returning 1`,
    [id, queue, receipt ? JSON.stringify(receipt) : null],
  );
  return rows.length > 0;
}

export async function readReceipt(
  db: SqlConnection,
  schema: string,
  id: string,
): Promise<Receipt | undefined> {
  const sql = `select coalesce(output, '{}') as output from ${schema}.mediator_receipt where job_id = $1`;
  return ((await db.executeSql(sql, [id])).rows[0] as { output: Receipt } | undefined)?.output;
}

/** Waits for an attempt that is committing, and keeps any from doing so until `transaction` ends. */
export async function awaitReceipt(
  transaction: SqlConnection,
  schema: string,
  job: { readonly id: string; readonly queue: string },
): Promise<Receipt | undefined> {
  if (!(await writeReceipt(transaction, schema, job))) {
    return readReceipt(transaction, schema, job.id);
  }
  await transaction.executeSql(`delete from ${schema}.mediator_receipt where job_id = $1`, [
    job.id,
  ]);
  return undefined;
}
