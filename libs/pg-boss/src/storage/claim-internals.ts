// Takes jobs from pg-boss's table. Its own `fetch` cannot pass over a kind of job or a tenant,
// counts a job against one limit only, and cannot tell a job that started from one that is held.
import type { SqlConnection } from 'nestjs-mediator';

/** One claim on a job. `retryCount` tells it from the job's other claims. */
export interface ClaimedRow {
  readonly id: string;
  readonly queue: string;
  readonly data: unknown;
  readonly retryCount: number;
  readonly isLastAttempt: boolean;
}

export interface FetchedRow extends ClaimedRow {
  /** The tenant's id as stored, or '' for none. */
  readonly tenant: string;
  /** Whether a limit counts the job. */
  readonly isLimited: boolean;
  /** Whether it has been due for longer than `overdueAfter`. */
  readonly isOverdue: boolean;
}

/** The kinds that name the same `counter` are counted together. */
export interface Limit {
  readonly counter: string;
  readonly max: number;
}

/** Limits on a kind of job as this worker has them, beside the one that a job's own group has. */
export interface KindLimit {
  /** `kindOf` gives it. */
  readonly kind: string;
  readonly total?: Limit;
  readonly perTenant?: Limit;
  /** For a key of `withoutOverlapping` that several kinds share. A group holds only one kind. */
  readonly perLock?: Limit;
  /** Whether `total` stands for the `concurrency` that a job was stored with. */
  readonly replacesTier: boolean;
}

export interface ClaimRequest {
  readonly queue: string;
  readonly count: number;
  /** In ms, for a job that was stored without it. */
  readonly lostAfter: number;
  readonly limits: readonly KindLimit[];
  /** Applying limits makes workers take turns. Without it, hand back what `isLimited`. */
  readonly applyLimits: boolean;
  /** Looks at the first `count` jobs only, and not past any number that wait for a limit. */
  readonly shallow: boolean;
  /** Jobs to leave alone, by `signatureOf`. */
  readonly unknown: readonly string[];
  /** Those of `unknown` that are taken after all, once they are overdue. */
  readonly orphaned: readonly string[];
  readonly overdueAfter: number;
  /** Takes only other tenants' jobs, and only of the highest priority that is due. */
  readonly exceptTenants?: readonly string[];
}

const TENANT = `coalesce(j.data #>> '{context,tenant,id}', '')`;
/** As `canonicalTenant` has it: a UUID is the same tenant in either case. */
const CANONICAL_TENANT = `case when ${TENANT} = lower(${TENANT} collate "C")
  or ${TENANT} !~ '^[0-9a-fA-F]{8}(-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}$' then ${TENANT}
  else lower(${TENANT} collate "C") end`;
const KIND = `coalesce('subscriber ' || (j.data ->> 'subscriber'), 'command ' || (j.data ->> 'name'), '')`;
const SIGNATURE = `jsonb_build_array(j.data -> 'format', j.data -> 'name', j.data -> 'subscriber', j.data -> 'version')`;
const ORDER = 'priority desc, created_on';
/** More due jobs than this are a backlog. */
const FEW = 250;

export function kindOf(name: string, subscriber: string | undefined): string {
  return subscriber === undefined ? `command ${name}` : `subscriber ${subscriber}`;
}

/** What decides whether a worker can read a job. */
export function signatureOf(data: unknown): string {
  const { format, name, subscriber, version } = Object(data) as Record<string, unknown>;
  return JSON.stringify([format, name, subscriber, version]);
}

/** For each pool, the queues that had a backlog at their last claim. */
const backlogs = new WeakMap<SqlConnection, Set<string>>();

/**
 * Claims due jobs, in the order in which they should start. Reading them in that order passes every
 * older job that is not due yet, so unless there is a backlog they are found by time and sorted.
 */
export async function claimJobs(
  db: SqlConnection,
  schema: string,
  request: ClaimRequest,
): Promise<FetchedRow[]> {
  const queues = backlogs.get(db) ?? new Set();
  backlogs.set(db, queues);
  const expectsFew = !queues.has(request.queue);
  const { rows, hasBacklog } = await claim(db, schema, { ...request, expectsFew });
  queues[hasBacklog ? 'add' : 'delete'](request.queue);
  return expectsFew && hasBacklog ? claimJobs(db, schema, request) : rows;
}

/** With `expectsFew`, it claims nothing from a backlog. */
type Attempt = ClaimRequest & { readonly expectsFew: boolean };

async function claim(
  db: SqlConnection,
  schema: string,
  request: Attempt,
): Promise<{ rows: FetchedRow[]; hasBacklog: boolean }> {
  const { count, limits, applyLimits, lostAfter } = request;
  const queue = literal(request.queue);
  const overdue = `j.start_after < ${schema}.job_now() - ${request.overdueAfter} * interval '1 ms'`;
  const from = `${schema}.job j where ${conditions(schema, request, overdue).join(' and ')}`;
  const firstOnes = `order by ${ORDER} limit ${count} for update of j skip locked`;
  const picked = applyLimits
    ? withinLimits(`${schema}.job j where j.name = ${queue}`, from, firstOnes, request)
    : `select j.ctid from ${from} ${firstOnes}`;
  const limitedKinds = limits.map(({ kind }) => kind);
  // The heartbeat limit moves into `output`, as pg-boss would fail a lost job that never started.
  // The locked rows are found by `ctid` alone: by name, a stale estimate picks a scan of the queue.
  const statement = `
    with due as materialized (
      select ctid, priority from ${schema}.job
      where name = ${queue} and state in ('created', 'retry') and not blocked
        and start_after <= ${schema}.job_now()
      order by state, start_after limit ${FEW + 1}
    ), claimed as (
      update ${schema}.job j
      set state = 'active', started_on = ${schema}.job_now(), heartbeat_on = ${schema}.job_now(),
        retry_count = j.retry_count + (j.started_on is not null)::int, heartbeat_seconds = null,
        output = case when jsonb_typeof(j.output) = 'object' then j.output - 'progress' else '{}' end
          || jsonb_build_object('claim', jsonb_build_object('started', false,
            'seconds', coalesce(j.heartbeat_seconds, ${Math.ceil(lostAfter / 1000)})))
      where j.ctid = any (array(${picked})) and j.name || '' = ${queue}
      returning j.*
    )
    select id, name as queue, data, retry_count as "retryCount", ${TENANT} as tenant,
      retry_count >= retry_limit as "isLastAttempt", ${overdue} as "isOverdue",
      group_id is not null or ${among(KIND, limitedKinds)} as "isLimited", "hasBacklog"
    from (select count(*) > ${FEW} as "hasBacklog" from due) counted left join claimed j on true
    order by ${ORDER}`;
  const takeTurn = `select pg_advisory_xact_lock(hashtext('nestjs-mediator:${schema}:claim'), hashtext(${queue}));`;

  // One text is one transaction and one round trip, so a worker that stalls holds no lock. Until a
  // new backlog has been analysed, the planner would sort all of it for each claim.
  const results: unknown = await db.executeSql(
    `set transaction isolation level read committed;
     set local enable_sort = off; set local jit = off;
     ${applyLimits ? takeTurn : ''} ${statement}`,
  );
  const { rows } = (results as { rows: (FetchedRow & { hasBacklog: boolean })[] }[]).at(-1)!;
  return { rows: rows.filter(({ id }) => id !== null), hasBacklog: rows[0]!.hasBacklog };
}

function conditions(schema: string, request: Attempt, overdue: string): string[] {
  const { unknown, orphaned, exceptTenants, expectsFew } = request;
  const queue = literal(request.queue);
  const due = `j.state < 'active' and not j.blocked and j.start_after <= ${schema}.job_now()`;
  const highest = expectsFew
    ? 'select max(priority) from due'
    : `select priority from ${schema}.job j where j.name = ${queue} and ${due} order by ${ORDER} limit 1`;
  return [
    expectsFew
      ? `j.ctid = any (array(select ctid from due)) and j.name || '' = ${queue}
        and (select count(*) from due) <= ${FEW}`
      : `j.name = ${queue}`,
    due,
    `not exists (select from ${schema}.queue q where q.name = ${queue} and q.paused_on is not null)`,
    `(not ${among(SIGNATURE, unknown)} or ${among(SIGNATURE, orphaned)} and ${overdue})`,
    ...(exceptTenants ? [`not ${among(TENANT, exceptTenants)}`, `j.priority = (${highest})`] : []),
  ];
}

/** Selects the first jobs that each of their limits has room for. */
function withinLimits(
  queueRows: string,
  dueRows: string,
  firstOnes: string,
  { limits, shallow }: ClaimRequest,
): string {
  const counterOf = (
    option: 'total' | 'perTenant' | 'perLock',
    within: string,
  ): { key: string; limit: string | undefined } => {
    const kinds = limits.filter((limit) => limit[option]);
    const byKind = (value: (limit: Limit) => string | number): string =>
      `case ${KIND} ${kinds.map((each) => `when ${literal(each.kind)} then ${value(each[option]!)}`).join(' ')} end`;
    return {
      key: `${byKind(({ counter }) => literal(counter))} || chr(31) || ${within}`,
      limit: kinds.length > 0 ? byKind(({ max }) => max) : undefined,
    };
  };
  const replaced = limits.filter(({ replacesTier }) => replacesTier).map(({ kind }) => kind);
  // A group's tier is named for its limit.
  const tier = `case when j.group_id is null then null
    when (j.group_tier ~ '^[1-9][0-9]{0,4}$') is not true then 1
    when not ${among(KIND, replaced)} then j.group_tier::int end`;
  const counters = [
    { key: 'j.group_id', limit: tier },
    counterOf('total', "''"),
    counterOf('perTenant', CANONICAL_TENANT),
    counterOf('perLock', "coalesce(j.data ->> 'lock', j.id::text)"),
  ]
    .filter(({ limit }) => limit !== undefined)
    .map(({ key, limit }, at) => ({
      at,
      key,
      active: `active${at} as materialized (
        select jsonb_object_agg(key, count) as counts from (
          select ${key} as key, count(*) from ${queueRows} and j.state = 'active'
            and ${limit} is not null group by 1
        ) counted)`,
      // Null where there is no limit.
      room: `${limit} - coalesce(((select counts from active${at}) ->> (${key}))::int, 0)`,
    }));
  const each = (text: (counter: (typeof counters)[number]) => string, separator: string): string =>
    counters.map(text).join(separator);
  return `
    with ${each(({ active }) => active, ', ')},
    candidates as (
      select j.ctid as place, j.priority, j.created_on,
        ${each(({ at, key, room }) => `${key} as key${at}, ${room} as room${at}`, ', ')}
      from ${dueRows} ${shallow ? '' : each(({ room }) => `and (${room} > 0) is not false`, ' ')}
      ${firstOnes}
    )
    select place from (
      select place,
        ${each(({ at }) => `row_number() over (partition by key${at} order by ${ORDER}, place) <= room${at}`, ' and ')} as fits
      from candidates
    ) ranked where fits is not false`;
}

function among(expression: string, values: readonly string[]): string {
  return values.length > 0 ? `(${expression} in (${values.map(literal).join(', ')}))` : 'false';
}

/** A text with several statements takes no parameters. This form holds under any server setting. */
function literal(text: string): string {
  return `E'${text.replace(/['\\]/g, '$&$&')}'`;
}
