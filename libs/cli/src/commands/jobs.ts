import { type FailedJobFilter, FailedJobs } from 'nestjs-mediator';
import { type Invocation, type OpenApp, withApp } from '../app/open-app.js';
import type { Arguments } from '../arguments.js';
import { UsageError } from '../failure.js';
import type { Terminal } from '../terminal.js';

const FILTERS = ['queue', 'name', 'tenant', 'tag', 'limit'];
const LONGEST_ERROR = 80;

export async function jobs(invocation: Invocation): Promise<void> {
  const { args, terminal } = invocation;
  const [action, ...ids] = args.positionals as ['failed' | 'retry' | 'discard', ...string[]];
  if (action === 'failed') {
    const filter = filterOf(args);
    return withApp(invocation, 'boot', (app) => listFailed(storeOf(app), filter, args, terminal));
  }
  const stray = FILTERS.find((option) => args.has(option));
  if (stray) throw new UsageError(`jobs ${action} takes ids, and no --${stray}.`);

  await withApp(invocation, 'boot', async (app) => {
    const store = storeOf(app);
    const done: string[] = [];
    const missing: string[] = [];
    for (const id of new Set(ids)) {
      const found = await store[action](id);
      (found ? done : missing).push(id);
      if (found && !args.has('json')) {
        terminal.line(action === 'retry' ? `Queued ${id} again.` : `Discarded ${id}.`);
      }
    }
    if (args.has('json')) terminal.json({ done, missing });
    if (missing.length > 0) {
      throw new Error(`No failed job has the id ${missing.join(' or ')}. See jobs failed.`);
    }
  });
}

function storeOf({ context, modules }: OpenApp): FailedJobs {
  if ([...modules.values()].some((module) => module.hasProvider(FailedJobs))) {
    return context.get(FailedJobs);
  }
  throw new Error(
    "The app has no jobs. Import JobsModule.forRoot() from 'nestjs-mediator/pg-boss'.",
  );
}

function filterOf(args: Arguments): FailedJobFilter & { limit: number } {
  const limit = args.value('limit') ?? '100';
  if (!/^([1-9]\d{0,2}|1000)$/.test(limit)) {
    throw new UsageError(`--limit is ${limit}. Give a whole number from 1 to 1000.`);
  }
  return {
    queue: args.value('queue'),
    name: args.value('name'),
    tenantId: args.value('tenant'),
    tag: args.value('tag'),
    limit: Number(limit),
  };
}

async function listFailed(
  store: FailedJobs,
  filter: FailedJobFilter & { limit: number },
  args: Arguments,
  terminal: Terminal,
): Promise<void> {
  const failed = await store.list(filter);
  const rows = failed.map(
    ({ id, name = '-', subscriber, queue, tenantId, attempts, failedAt, error }) => [
      id,
      subscriber ? `${name} → ${subscriber}` : name,
      queue,
      tenantId ?? '-',
      String(attempts),
      failedAt.toISOString(),
      error.message.length > LONGEST_ERROR
        ? `${error.message.slice(0, LONGEST_ERROR)}…`
        : error.message,
    ],
  );
  if (args.has('json')) terminal.json(failed);
  else if (rows.length === 0) terminal.line('No failed jobs.');
  else terminal.table(['ID', 'NAME', 'QUEUE', 'TENANT', 'ATTEMPTS', 'FAILED AT', 'ERROR'], rows);

  const last = failed[filter.limit - 1];
  if (last && (await store.list({ ...filter, limit: 1, after: last })).length > 0) {
    terminal.note(
      `These are the newest ${filter.limit}. Raise --limit, or filter, to see older ones.`,
    );
  }
}
