import {
  ACROSS_TENANTS,
  type FailedJobFilter,
  FailedJobs,
  Jobs,
  MediatorContext,
} from 'nestjs-mediator';
import { type Invocation, type OpenApp, withApp } from '../app/open-app.js';
import { type Arguments, limitOf } from '../arguments.js';
import { UsageError } from '../failure.js';
import { count } from '../terminal.js';
import { printFailed, printJob, printStats } from './jobs-output.js';

const FILTERS = ['queue', 'name', 'tenant', 'tag'];

type Action = (invocation: Invocation, words: string[]) => Promise<void>;

/** `checkPositionals` has seen to it that each gets as many words as it takes. */
const ACTIONS: Record<string, Action> = {
  stats: taking([], (invocation) =>
    withJobs(invocation, Jobs, async (service) => printStats(invocation, await service.stats())),
  ),
  show: taking([], (invocation, [id]) =>
    withJobs(invocation, Jobs, async (service) => {
      const job = await service.get(id!);
      if (!job) throw new Error(`No job has the id ${id}. A finished one may have been pruned.`);
      printJob(invocation, job);
    }),
  ),
  cancel: taking([], (invocation, ids) =>
    withJobs(invocation, Jobs, (service) =>
      forEachId(invocation, ids, (id) => service.cancel(id), {
        done: (id) => `Cancelled ${id}.`,
        missing: (list) => `No waiting job has the id ${list}. See jobs show.`,
      }),
    ),
  ),
  pause: switchQueue('pause'),
  resume: switchQueue('resume'),
  failed: taking([...FILTERS, 'limit'], listFailed),
  retry: (invocation, ids) => (ids.length > 0 ? onFailedIds('retry') : retryAll)(invocation, ids),
  discard: onFailedIds('discard'),
};

export function jobs(invocation: Invocation): Promise<void> {
  const [action, ...words] = invocation.args.positionals;
  return ACTIONS[action!]!(invocation, words);
}

/** Refuses the options of other actions. */
function taking(options: readonly string[], action: Action): Action {
  return async (invocation, words) => {
    const { args } = invocation;
    const stray = [...FILTERS, 'limit', 'all'].find(
      (option) => args.has(option) && !options.includes(option),
    );
    if (stray === undefined) return action(invocation, words);
    const [name] = args.positionals;
    const takesIds = words.length > 0 && ['retry', 'discard', 'cancel'].includes(name!);
    throw new UsageError(`jobs ${name} takes ${takesIds ? 'ids, and ' : ''}no --${stray}.`);
  };
}

/** An operator sees every tenant's jobs. */
function withJobs<T>(
  invocation: Invocation,
  service: abstract new () => T,
  work: (service: T) => Promise<void>,
): Promise<void> {
  return withApp(invocation, 'boot', ({ context, modules }: OpenApp) => {
    if (![...modules.values()].some((module) => module.hasProvider(service))) {
      throw new Error(
        "The app has no jobs. Import JobsModule.forRoot() from 'nestjs-mediator/pg-boss'.",
      );
    }
    const found = context.get<T>(service);
    return context.get(MediatorContext).withLocal(ACROSS_TENANTS, true, () => work(found));
  });
}

function switchQueue(action: 'pause' | 'resume'): Action {
  const paused = action === 'pause';
  return taking([], (invocation, [queue]) =>
    withJobs(invocation, Jobs, async (service) => {
      await service[action](queue!);
      if (invocation.args.has('json')) invocation.terminal.json({ queue, paused });
      else invocation.terminal.line(`${paused ? 'Paused' : 'Resumed'} ${queue}.`);
    }),
  );
}

function onFailedIds(action: 'retry' | 'discard'): Action {
  return taking([], (invocation, ids) =>
    withJobs(invocation, FailedJobs, (store) =>
      forEachId(invocation, ids, (id) => store[action](id), {
        done: (id) => (action === 'retry' ? `Queued ${id} again.` : `Discarded ${id}.`),
        missing: (list) => `No failed job has the id ${list}. See jobs failed.`,
      }),
    ),
  );
}

async function forEachId(
  { args, terminal }: Invocation,
  ids: readonly string[],
  act: (id: string) => Promise<boolean>,
  say: Record<'done' | 'missing', (ids: string) => string>,
): Promise<void> {
  const done: string[] = [];
  const missing: string[] = [];
  for (const id of new Set(ids)) {
    const found = await act(id);
    (found ? done : missing).push(id);
    if (found && !args.has('json')) terminal.line(say.done(id));
  }
  if (args.has('json')) terminal.json({ done, missing });
  if (missing.length > 0) throw new Error(say.missing(missing.join(' or ')));
}

function retryAll(invocation: Invocation): Promise<void> {
  const { args, terminal } = invocation;
  const retry = taking([...FILTERS, 'all'], () =>
    withJobs(invocation, FailedJobs, async (store) => {
      const retried = await store.retryAll(filterOf(args));
      if (args.has('json')) terminal.json({ retried });
      else terminal.line(`Queued ${count(retried, 'job')} again.`);
    }),
  );
  return retry(invocation, []);
}

function listFailed(invocation: Invocation): Promise<void> {
  const limit = limitOf(invocation.args);
  const filter = { ...filterOf(invocation.args), limit };
  return withJobs(invocation, FailedJobs, async (store) => {
    const failed = await store.list(filter);
    printFailed(invocation, failed);
    const last = failed[filter.limit - 1];
    if (last && (await store.list({ ...filter, limit: 1, after: last })).length > 0) {
      invocation.terminal.note(
        `These are the newest ${limit}. Raise --limit, or filter, to see older ones.`,
      );
    }
  });
}

function filterOf(args: Arguments): FailedJobFilter {
  return {
    queue: args.value('queue'),
    name: args.value('name'),
    tenantId: args.value('tenant'),
    tag: args.value('tag'),
  };
}
