import { createHash } from 'node:crypto';
import type { SqlConnection } from 'nestjs-mediator';

/** The jobs that one build of the app can read, and where it looks for them. */
export interface Reader {
  readonly format: number;
  /** Absent for all. */
  readonly queues?: readonly string[];
  readonly jobs: readonly {
    readonly name: string;
    readonly subscriber?: string;
    readonly oldest: number;
    readonly newest: number;
  }[];
}

/** Longer than any `failUnknownAfter`. */
const KEPT_FOR = "interval '31 days'";

/** Records that a worker with this build is alive. */
export async function touchReader(
  db: SqlConnection,
  schema: string,
  reader: Reader,
): Promise<void> {
  const table = `${schema}.mediator_reader`;
  const now = `${schema}.job_now()`;
  const text = JSON.stringify(reader);
  const digest = createHash('sha256').update(text).digest('base64url');
  const { rows } = await db.executeSql(
    `update ${table} set seen_on = ${now} where digest = $1 returning 1`,
    [digest],
  );
  if (rows.length > 0) return;
  await db.executeSql(
    `with old as (delete from ${table} where seen_on < ${now} - ${KEPT_FOR})
     insert into ${table} values ($1, $2, ${now}) on conflict do nothing`,
    [digest, text],
  );
}

export async function readersSeenWithin(
  db: SqlConnection,
  schema: string,
  ms: number,
): Promise<Reader[]> {
  const { rows } = await db.executeSql(
    `select reader from ${schema}.mediator_reader
     where seen_on > ${schema}.job_now() - $1::float8 * interval '1 ms'`,
    [ms],
  );
  return (rows as { reader: string }[]).map(({ reader }) => JSON.parse(reader) as Reader);
}
