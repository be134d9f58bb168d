import { ACROSS_TENANTS, MediatorContext, type Tenant } from 'nestjs-mediator';
import { describeSagas, type SagaInstance, Sagas, type SagaStatus } from 'nestjs-mediator/sagas';
import { type Invocation, withApp } from '../app/open-app.js';
import { limitOf, tenantOf } from '../arguments.js';
import { didYouMean, UsageError } from '../failure.js';
import { asJson, type Terminal } from '../terminal.js';

const STATUSES: readonly string[] = ['running', 'completed', 'aborting', 'aborted', 'stuck'];
const OPTIONS: Record<string, readonly string[]> = {
  list: ['saga', 'key', 'status', 'limit'],
  show: [],
  abort: ['reason'],
};

interface Session extends Invocation {
  readonly service: Sagas;
  /** The name of the saga that goes by this name or class name. */
  readonly nameOf: (wanted: string) => string;
  readonly acrossTenants: <T>(work: () => T) => T;
}

export async function sagas(invocation: Invocation): Promise<void> {
  const { args } = invocation;
  const [action, saga, key] = args.positionals as [string, string, string];
  const stray = Object.values(OPTIONS)
    .flat()
    .find((option) => args.has(option) && !OPTIONS[action]!.includes(option));
  if (stray) throw new UsageError(`sagas ${action} takes no --${stray}.`);
  const status = args.value('status');
  if (status !== undefined && !STATUSES.includes(status)) {
    throw new UsageError(`--status is ${status}. Use one of: ${STATUSES.join(', ')}.`);
  }
  const [tenant, limit] = [tenantOf(args.values('tenant')), limitOf(args)];

  await withApp(invocation, 'boot', ({ context: app, modules, draft }) => {
    if (![...modules.values()].some((module) => module.hasProvider(Sagas))) {
      throw new Error(
        "The app has no sagas. Import SagasModule.forRoot() from 'nestjs-mediator/sagas'.",
      );
    }
    const context = app.get(MediatorContext);
    const known = describeSagas(draft.handlers);
    const session: Session = {
      ...invocation,
      service: app.get(Sagas),
      nameOf(wanted) {
        const found =
          known.find(({ name }) => name === wanted) ??
          known.find(({ type }) => type.name === wanted);
        if (found) return found.name;
        const hint = didYouMean(
          wanted,
          known.map(({ name }) => name),
        );
        throw new UsageError(
          `The app has no saga '${wanted}'.${hint || ' Run list --sagas to see the names.'}`,
        );
      },
      acrossTenants: (work) =>
        context.run({ tenant: undefined }, () => context.withLocal(ACROSS_TENANTS, true, work)),
    };
    return context.run({ tenant }, () =>
      action === 'list'
        ? list(session, tenant, limit)
        : (action === 'show' ? show : abort)(session, session.nameOf(saga), key),
    );
  });
}

async function list(session: Session, tenant: Tenant | undefined, limit: number): Promise<void> {
  const { args, terminal, service, nameOf, acrossTenants } = session;
  const saga = args.value('saga');
  const filter = {
    saga: saga && nameOf(saga),
    key: args.value('key'),
    status: args.value('status') as SagaStatus | undefined,
    tenantId: tenant?.id,
  };
  // An id alone stands for all of that tenant's further levels.
  const page = (more: object): Promise<SagaInstance[]> => {
    const read = (): Promise<SagaInstance[]> => service.list({ ...filter, ...more });
    return Object.keys(tenant ?? {}).length > 1 ? read() : acrossTenants(read);
  };
  const found = await page({ limit });
  if (args.has('json')) terminal.json(found);
  else if (found.length === 0) terminal.line('No instances.');
  else {
    terminal.table(
      ['SAGA', 'KEY', 'TENANT', 'STATUS', 'CREATED AT', 'ERROR'],
      found.map((each) => [
        each.saga,
        each.key,
        each.tenant ? wordsOf(each.tenant).join(' ') : '-',
        each.status,
        each.createdAt.toISOString(),
        each.error?.message.slice(0, 80) ?? '-',
      ]),
    );
  }
  const after = found[limit - 1];
  if (after && (await page({ limit: 1, after })).length > 0) {
    terminal.note(`These are the newest ${limit}. Raise --limit, or filter, to see older ones.`);
  }
}

async function show(session: Session, saga: string, key: string): Promise<void> {
  const instance = await find(session, saga, key);
  if (session.args.has('json')) session.terminal.json(instance);
  else printInstance(session.terminal, instance);
}

async function abort(session: Session, saga: string, key: string): Promise<void> {
  const { args, terminal, service } = session;
  const isAborted = await service.abort(
    saga,
    key,
    args.value('reason') ?? 'Aborted by an operator.',
  );
  const { status } = await find(session, saga, key);
  if (!isAborted) throw new Error(`${saga} ${key} has ended already, and is ${status}.`);
  if (args.has('json')) terminal.json({ saga, key, status });
  else terminal.heading(`${saga} ${key} is ${status}.`);
}

async function find(
  { service, acrossTenants }: Session,
  saga: string,
  key: string,
): Promise<SagaInstance> {
  const instance = await service.get(saga, key);
  if (instance) return instance;
  const others = await acrossTenants(() => service.list({ saga, key, limit: 3 }));
  const hints = others.map(({ tenant }) =>
    tenant ? `--tenant ${wordsOf(tenant).join(' --tenant ')}` : 'no --tenant',
  );
  throw new Error(
    hints.length > 0
      ? `${saga} has the key ${key} only in another tenant. Give ${hints.join(', or ')}.`
      : `${saga} has no instance with the key ${key}. An ended one may have been pruned.`,
  );
}

function printInstance(terminal: Terminal, instance: SagaInstance): void {
  const { tenant, error, timers, history } = instance;
  const fields = [
    ['Saga', instance.saga],
    ['Key', instance.key],
    ['Tenant', tenant && wordsOf(tenant).join(' ')],
    ['Status', instance.status],
    ['Started by', instance.startedBy],
    ['State', JSON.stringify(instance.state, asJson) as string | undefined],
    ['Reason', instance.reason],
    ['Error', error?.message],
    ['Job to retry', error?.jobId],
    ...Object.entries(timers).map(([name, dueAt]) => [`Timer ${name}`, dueAt.toISOString()]),
  ];
  terminal.table(
    undefined,
    fields.filter((field): field is string[] => field[1] !== undefined),
  );
  terminal.line();
  terminal.heading('History');
  terminal.table(
    undefined,
    history.map(({ at, type, name = '', detail = '' }) => [at.toISOString(), type, name, detail]),
  );
}

/** A tenant as `--tenant` takes it. */
function wordsOf({ id, ...levels }: Tenant): string[] {
  return [id, ...Object.entries(levels).map(([level, value]) => `${level}=${value}`)];
}
