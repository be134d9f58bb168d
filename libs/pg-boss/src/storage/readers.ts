import { createHash } from 'node:crypto';
import type { SqlConnection } from 'nestjs-mediator';

/** The jobs that one build of the app can read, and where it looks for them. */
export interface Reader {
  readonly format: number;
  /** Absent for all. */
  readonly queues?: readonly string[];
  readonly sameApp?: boolean;
  readonly jobs: readonly {
    readonly name: string;
    readonly subscriber?: string;
    readonly queue: string;
    readonly oldest: number;
    readonly newest: number;
  }[];
}

export interface SeenReader extends Reader {
  readonly isRecent: boolean;
}

/** As long as a job may wait for its worker. */
const KEPT_FOR = "interval '366 days'";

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

/** Every build that has had a worker, the one that was seen last first. */
export class Readers {
  /** A row's text never changes, and a year's builds are too much to read every few seconds. */
  private readonly byDigest = new Map<string, Reader>();

  async all(db: SqlConnection, schema: string, recentMs: number): Promise<SeenReader[]> {
    const { rows } = await db.executeSql(
      `select digest, case when digest <> all ($2::text[]) then reader end as reader,
         seen_on > ${schema}.job_now() - $1::float8 * interval '1 ms' as "isRecent"
       from ${schema}.mediator_reader order by seen_on desc`,
      [recentMs, [...this.byDigest.keys()]],
    );
    return (rows as { digest: string; reader: string | null; isRecent: boolean }[]).map(
      ({ digest, reader, isRecent }) => {
        if (reader) this.byDigest.set(digest, JSON.parse(reader) as Reader);
        return { ...this.byDigest.get(digest)!, isRecent };
      },
    );
  }
}
