import { Inject, Injectable } from '@nestjs/common';
import {
  type Class,
  messageNameOf,
  type Next,
  OwnedJobEnded,
  type StoredMessage,
} from 'nestjs-mediator';
import type { MethodCall } from '../declaring/decorators.js';
import type { SagaDefinition, StepMethod } from '../declaring/definition.js';
import { type SagaAbort, SagaCommandFailed, SagaTimer } from '../declaring/messages.js';
import { SagaStepBlockedError } from '../errors.js';
import type { Instance } from '../storage/instance.js';
import { InstanceStore } from '../storage/instance-store.js';
import { States } from '../storage/states.js';
import { Commands } from './commands.js';
import { EarlyEvents } from './early-events.js';
import { RESUME, SagaJobs } from './saga-jobs.js';
import { type Decisions, StepContext } from './step-context.js';

const MAX_STUCK_JOBS = 100;

/** One job of an instance. */
export interface Delivery {
  readonly saga: SagaDefinition;
  readonly key: string;
  readonly jobId: string;
  readonly role: string;
  readonly type: Class;
  readonly stored: StoredMessage;
  /** The id of the principal that enqueued it. */
  readonly sentBy: string | undefined;
  /** The rest of the chain, which takes a `MethodCall`. */
  readonly call: Next;
}

/** Takes one step of an instance, under its row's lock and in the open transaction. */
@Injectable()
export class Steps {
  constructor(
    @Inject(InstanceStore) private readonly store: InstanceStore,
    @Inject(States) private readonly states: States,
    @Inject(SagaJobs) private readonly jobs: SagaJobs,
    @Inject(Commands) private readonly commands: Commands,
    @Inject(EarlyEvents) private readonly earlyEvents: EarlyEvents,
  ) {}

  async take(delivery: Delivery, message: object): Promise<void> {
    const instance = await this.lock(delivery, message);
    if (!instance) return;
    const before = JSON.stringify(instance.row.record);
    instance.unstick(delivery.jobId);
    // By the chain's class: a pipeline may have passed on a copy of the message.
    const { type } = delivery;
    if (type === OwnedJobEnded) await this.onNotice(instance, message as OwnedJobEnded);
    else if (!instance.takesSteps) return;
    else if (type === SagaTimer) await this.onTimer(instance, delivery, message as SagaTimer);
    else if (type === SagaCommandFailed) {
      await this.onFailure(instance, delivery, message as SagaCommandFailed);
    } else await this.onEvent(instance, delivery, message);
    // Each early event that is kept puts off the pruning of an unstarted instance.
    const isUnchanged =
      !instance.newState && instance.status && before === JSON.stringify(instance.record);
    if (!isUnchanged) await this.store.save(instance);
  }

  async abortByOperator(saga: SagaDefinition, { key, reason }: SagaAbort): Promise<boolean> {
    const instance = await this.store.lock(saga.name, key);
    if (!instance?.status || instance.hasEnded) return false;
    if (instance.takesSteps) await this.abort(instance, reason, []);
    else {
      await this.commands.stop(instance, false);
      await this.commands.undoNext(instance);
    }
    await this.store.save(instance);
    return true;
  }

  private async lock(
    { saga, key, role, type }: Delivery,
    message: object,
  ): Promise<Instance | undefined> {
    const isStart = role === 'event' && saga.forMessage('StartOn', type);
    const existing = isStart ? undefined : await this.store.lock(saga.name, key);
    // Anything else that finds no instance belongs to one that has been pruned.
    const mayBeFirst =
      (type === OwnedJobEnded ? (message as OwnedJobEnded).role : role) === 'event';
    return existing ?? (mayBeFirst ? this.store.lockOrCreate(saga.name, key) : undefined);
  }

  private async onEvent(instance: Instance, delivery: Delivery, event: object): Promise<void> {
    const { saga, type, stored, role } = delivery;
    const { record } = instance;
    const isFirst = record.phase === 'unstarted';
    const method = saga.forMessage(isFirst ? 'StartOn' : 'On', type);
    if (isFirst) {
      if (!method) return this.earlyEvents.keep(instance, stored);
      await this.earlyEvents.dropExpired(instance);
      Object.assign(record, { phase: 'running', startedBy: delivery.sentBy });
    }
    if (method) {
      instance.note(isFirst ? 'started' : 'event', stored.name);
      await this.run(instance, delivery, method, [event]);
    }
    if (isFirst || role === 'early') await this.earlyEvents.deliverNext(instance);
  }

  private async onTimer(
    instance: Instance,
    delivery: Delivery,
    { timer }: SagaTimer,
  ): Promise<void> {
    const { saga, jobId } = delivery;
    const { timers } = instance.record;
    // A timer that was cleared or replaced has lost its entry, though its job may have started.
    const at = timers.findIndex((each) => each.jobId === jobId);
    if (at < 0) return;
    const method = saga.forTimer(timer);
    if (!method) {
      throw new SagaStepBlockedError(
        `${saga.type.name} has no method for its timer ${JSON.stringify(timer)}, which an earlier deploy set. ` +
          `Put @OnTimer(${JSON.stringify(timer)}) on one, which may be empty, then retry the job.`,
      );
    }
    timers.splice(at, 1);
    instance.note('timer', timer);
    await this.run(instance, delivery, method, []);
  }

  private async onFailure(
    instance: Instance,
    delivery: Delivery,
    { jobId, error }: SagaCommandFailed,
  ): Promise<void> {
    const command = await this.commands.failed(instance, jobId);
    if (!command) return;
    const type = command.constructor as Class;
    const method = delivery.saga.forMessage('OnFailure', type);
    if (method) await this.run(instance, delivery, method, [{ command, error }]);
    else await this.abort(instance, `${messageNameOf(type)!.name} failed: ${error.message}`, []);
  }

  private async onNotice(instance: Instance, notice: OwnedJobEnded): Promise<void> {
    const { id, name, role, error } = notice;
    if (role === 'command') return this.commands.commandEnded(instance, notice);
    if (role === RESUME) {
      await this.earlyEvents.deliverNext(instance, true);
      return this.commands.undoNext(instance, true);
    }
    if (!error) return this.commands.undoSucceeded(instance, notice);
    if (role === 'early') await this.earlyEvents.deliverNext(instance);
    if (!(await this.holdsUp(instance, notice))) return;
    instance.unstick(id);
    if (instance.record.stuck.push({ jobId: id, error }) > MAX_STUCK_JOBS)
      instance.record.stuck.shift();
    instance.note('stuck', name, error.message);
  }

  /** Whether a job that has failed for good is still failed, and still matters. */
  private async holdsUp(instance: Instance, { id, name, role }: OwnedJobEnded): Promise<boolean> {
    const isCleared =
      name === messageNameOf(SagaTimer)!.name &&
      !instance.record.timers.some(({ jobId }) => jobId === id);
    const matters =
      role === 'undo'
        ? await this.commands.isUndoing(instance, id)
        : role === 'notice'
          ? instance.record.phase !== 'completed'
          : instance.takesSteps && !isCleared;
    return matters && ((await this.jobs.stateOf(id)) ?? 'failed') === 'failed';
  }

  private async run(
    instance: Instance,
    { saga, call }: Delivery,
    { method }: StepMethod,
    args: readonly unknown[],
  ): Promise<void> {
    const { key, record } = instance;
    const decisions: Decisions = { commands: [], timers: new Map() };
    const state = this.states.read(saga, instance);
    const context = new StepContext(saga, this.states, decisions, key, record.startedBy, state);
    try {
      await call({ method, args: [...args, context] } satisfies MethodCall);
    } finally {
      decisions.isOver = true;
    }
    this.states.write(saga, instance, context.state);

    const { commands, timers, end } = decisions;
    if (end?.abortsFor !== undefined) return this.abort(instance, end.abortsFor, commands);
    if (end) {
      await this.leave(instance, 'completed');
      await this.commands.forget(instance);
    }
    await this.commands.enqueue(instance, commands);
    if (end) return instance.note('completed');
    for (const [name, when] of timers) await this.setTimer(instance, name, when);
  }

  /** The commands of the step that aborts are its last word, so they run. */
  private async abort(
    instance: Instance,
    reason: string,
    commands: Decisions['commands'],
  ): Promise<void> {
    await this.leave(instance, 'aborting');
    instance.record.reason = reason;
    instance.note('aborting', undefined, reason);
    await this.commands.stop(instance, true);
    await this.commands.enqueue(instance, commands);
    await this.commands.undoNext(instance);
  }

  private async leave(instance: Instance, phase: 'completed' | 'aborting'): Promise<void> {
    const { record } = instance;
    for (const { jobId } of record.timers) await this.jobs.cancel(jobId);
    Object.assign(record, { phase, timers: [], stuck: [] });
    await this.earlyEvents.deliverNext(instance);
  }

  private async setTimer(
    instance: Instance,
    name: string,
    when: number | Date | undefined,
  ): Promise<void> {
    const { timers } = instance.record;
    const at = timers.findIndex((timer) => timer.name === name);
    if (at >= 0) {
      const { jobId } = timers.splice(at, 1)[0]!;
      instance.unstick(jobId);
      await this.jobs.cancel(jobId);
    }
    if (when === undefined) return;
    const isDelay = typeof when === 'number';
    const options = isDelay ? { delay: when } : { runAt: when };
    const jobId = await this.jobs.step(instance, new SagaTimer(name), options);
    timers.push({ name, jobId, dueAt: isDelay ? Date.now() + when : when.getTime() });
  }
}
