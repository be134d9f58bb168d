import { once } from 'node:events';
import { inspect } from 'node:util';
import { CommandHandler, MessageName, Timeout } from 'nestjs-mediator';
import { type App, scripted, SENDS } from '../orms/app.js';
import type { Notes, Orm } from '../orms/orm.js';
import { type Step, TENANTS } from './programs.js';

@MessageName('model.job')
class Job {}

@CommandHandler(Job)
class JobHandler {
  handle() {}
}

const TIMED = Object.fromEntries(
  Object.entries(SENDS).map(([kind, { declared }]) => [kind, scripted(...declared, Timeout(40))]),
);
export const providers = [JobHandler, ...Object.values(TIMED).map(({ Handler }) => Handler)];

/** A command, or a transaction of the ORM's own, as its caller saw it end. */
interface Boundary {
  resolved: boolean;
}

/** A row, a job or after-commit work. */
interface Effect extends Boundary {
  id: string;
  readonly around: readonly Boundary[];
}

interface Place {
  readonly scope: keyof typeof TENANTS | 'across';
  readonly around: readonly Boundary[];
  readonly isTimed?: boolean;
  /** The object of the innermost transaction of the ORM's own. */
  readonly object?: Notes | undefined;
  /** In code that has begun a transaction by hand: what is around that one, and around a second. */
  readonly aroundByHand?: readonly Boundary[] | undefined;
  /** Whether other code may be using that object now. */
  readonly isShared?: boolean;
}

const planned = new Error('planned');

/** Runs one program, and notes what its own code saw: no more is needed to say what must be stored. */
export class Run {
  /** What was read and must not have been. */
  readonly misreads: unknown[] = [];
  readonly ranAfterCommit: string[] = [];
  private readonly effects: Effect[] = [];
  private readonly errors = new Set<unknown>();
  private readonly running = new Set<Promise<unknown>>();
  private hasFault = false;

  constructor(
    private readonly app: App,
    private readonly orm: Orm,
  ) {}

  /** An effect is stored exactly when it has resolved, and so has everything around it. */
  get expected(): string[] {
    return this.effects
      .filter(({ resolved, around }) => resolved && around.every((each) => each.resolved))
      .map(({ id }) => id);
  }

  /** Refusing everything would lose no write either, so a failure needs a cause in the program. */
  get needlessErrors(): string[] {
    const errors = [...this.errors].map((error) => inspect(error));
    // Inside em.transactional(), MikroORM's entity manager stays with the tenant that it began in.
    const causes = /MediatorTimeoutError|EntityManager that was made for another tenant/;
    const hasCause = this.hasFault || errors.some((text) => causes.test(text));
    return errors.filter((text) => !hasCause || /TypeError|PoolExhausted/.test(text));
  }

  async start(program: Step[]): Promise<void> {
    void this.app.as(TENANTS.ax, () =>
      this.steps(program, { scope: 'ax', around: [] }).catch(noop),
    );
    while (this.running.size > 0) await Promise.allSettled(this.running);
  }

  private steps(steps: Step[], place: Place): Promise<void> {
    const running = (async () => {
      for (const step of steps) await this.step(step, place);
    })();
    this.running.add(running);
    void running
      .catch((error) => this.errors.add(error))
      .finally(() => this.running.delete(running));
    return running;
  }

  private async step(step: Step, place: Place): Promise<unknown> {
    const { app, orm } = this;
    const { scope, around, object } = place;
    const notes = ('via' in step && step.via === 'object' && object) || app.notes;
    switch (step.do) {
      case 'write': {
        const values = scope === 'across' ? { tenantId: 'b', space: 'x' } : undefined;
        return this.effect(`${values ? 'bx' : scope} row`, place, ({ id }) =>
          notes.add(id, values),
        );
      }
      case 'enqueue':
        return this.effect('job', place, async (effect) => {
          effect.id = (await app.mediator.enqueue(new Job())).id;
        });
      case 'after commit':
        return this.effect('work', place, ({ id }) =>
          app.context.afterCommit(() => this.ranAfterCommit.push(id)),
        );
      case 'read': {
        const ids = await notes.ids();
        const seen = [...new Set(ids.map((id) => id.slice(0, 2)))];
        const own = scope === 'across' ? Object.keys(TENANTS) : [scope];
        return String(seen) === String(own) || this.misreads.push({ scope, ids });
      }
      case 'throw':
        this.hasFault = true;
        throw planned;
      case 'bad sql':
        this.hasFault = true;
        return notes.sql('select 1 / 0');
      case 'overrun': {
        const { signal } = app.context;
        if (!place.isTimed) return;
        this.hasFault = true;
        if (step.where === 'database') return notes.sql('select pg_sleep(0.3)::text');
        const limit = AbortSignal.timeout(300);
        return signal!.aborted || once(AbortSignal.any([signal!, limit]), 'abort');
      }
      case 'catch':
        return this.steps(step.body, place).catch(noop);
      case 'scope': {
        const body = () => this.steps(step.body, { ...place, scope: step.of });
        return step.of === 'across' ? app.across(body) : app.as(TENANTS[step.of], body);
      }
      case 'parallel': {
        const branches = step.branches.map((body) =>
          this.steps(body, { ...place, isShared: true }),
        );
        // With no callback, or in a savepoint that is only SQL, a late branch is like later code.
        const mayLeave = step.leaves && (!object || (orm.hasCallback && orm.nestsSideBySide));
        if (!mayLeave) await Promise.allSettled(branches);
        return Promise.all(branches);
      }
      case 'transaction': {
        const boundary = { resolved: false };
        const through = place.isShared && !orm.nestsSideBySide ? app.notes : notes;
        const isByHand = !orm.hasCallback && through === app.notes;
        const outer = (isByHand && place.aroundByHand) || around;
        const aroundByHand = isByHand ? outer : place.aroundByHand;
        const inside = { ...place, around: [...outer, boundary], aroundByHand, isShared: false };
        await through.transaction((own) => this.steps(step.body, { ...inside, object: own }));
        return (boundary.resolved = true);
      }
      case 'send': {
        const { kind, timed } = step;
        const boundary = { resolved: false };
        const leaves = kind === 'apart' || kind === 'without';
        const isBoundary = kind !== 'query' && kind !== 'without';
        const inside = {
          ...place,
          around: [...(leaves ? [] : around), ...(isBoundary ? [boundary] : [])],
          object: leaves ? undefined : object,
          aroundByHand: undefined,
          isTimed: place.isTimed || timed,
        };
        await app.mediator.send((timed ? TIMED : SENDS)[kind](() => this.steps(step.body, inside)));
        return (boundary.resolved = true);
      }
    }
  }

  private async effect(name: string, { around }: Place, cause: (effect: Effect) => unknown) {
    const effect = { id: `${name} ${this.effects.length}`, around, resolved: false };
    this.effects.push(effect);
    await cause(effect);
    effect.resolved = true;
  }
}

function noop() {}
