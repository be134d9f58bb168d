import type { JobInfo, SqlConnection } from 'nestjs-mediator';

/** Resolves to `false` if another attempt has committed one. It waits for one that is committing. */
export async function writeReceipt(
  transaction: SqlConnection,
  schema: string,
  { id, queue }: JobInfo,
): Promise<boolean> {
  const { rows } = await transaction.executeSql(
    `insert into ${schema}.mediator_receipt (job_id, queue) values ($1, $2)
     on conflict do nothing returning 1`,
    [id, queue],
  );
  return rows.length > 0;
}

export async function hasReceipt(db: SqlConnection, schema: string, id: string): Promise<boolean> {
  const sql = `select from ${schema}.mediator_receipt where job_id = $1`;
  return (await db.executeSql(sql, [id])).rows.length > 0;
}
