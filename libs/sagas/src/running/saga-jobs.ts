import { Inject, Injectable } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import {
  ACROSS_TENANTS,
  type Class,
  type EnqueueOptions,
  type JobOwner,
  JobQueue,
  Jobs,
  type JobStatus,
  Mediator,
  MediatorContext,
  MediatorPlans,
  messageNameOf,
  OwnedJobEnded,
  type Plan,
} from 'nestjs-mediator';
import { sagaOfChain } from '../declaring/decorators.js';
import type { SagaDefinition } from '../declaring/definition.js';
import { SagaTimer } from '../declaring/messages.js';
import type { Instance } from '../storage/instance.js';

/** What a job is to its instance. The engine adds `'event'`. Jobs store these. */
export type Role = 'step' | 'early' | 'command' | 'undo' | 'notice';

/** The `role` of a notice that only asks for the next undo or early event. */
export const RESUME = 'resume';

/** Stores an instance's jobs, in the open transaction and the context's tenant. */
@Injectable()
export class SagaJobs {
  private readonly byName = new Map<string, Plan>();
  private engine: { queue: JobQueue; jobs: Jobs } | undefined;

  constructor(
    @Inject(ModuleRef) private readonly moduleRef: ModuleRef,
    @Inject(MediatorPlans) private readonly plans: MediatorPlans,
    @Inject(Mediator) private readonly mediator: Mediator,
    @Inject(MediatorContext) private readonly context: MediatorContext,
  ) {}

  /** The handler of the command of this name, or the saga's chain for the message of this name. */
  async plan(name: string, saga?: string): Promise<Plan | undefined> {
    const key = JSON.stringify([name, saga]);
    // A module may have been loaded lazily since the last look.
    if (!this.byName.has(key)) {
      for (const plan of await this.plans.all()) {
        const owner = sagaOfChain(plan)?.name;
        if (!plan.message || !messageNameOf(plan.message)) continue;
        if (plan.kind === 'command' || owner)
          this.byName.set(JSON.stringify([plan.name, owner]), plan);
      }
    }
    return this.byName.get(key);
  }

  /** A saga's chain for one of its own messages. Undefined if the app has no such saga. */
  ownPlan(type: Class, saga: string): Promise<Plan | undefined> {
    return this.plan(messageNameOf(type)!.name, saga);
  }

  async definition(saga: string): Promise<SagaDefinition | undefined> {
    const plan = await this.ownPlan(SagaTimer, saga);
    return plan && sagaOfChain(plan);
  }

  /** With the checks of any `enqueue`, so that a refusal fails the step. */
  async command(instance: Instance, command: object, awaitsSuccess: boolean): Promise<string> {
    const owner = await this.owner(instance, 'command', awaitsSuccess);
    return (await this.mediator.enqueue(command, { owner })).id;
  }

  /** An undo that could never be stored must fail this step, and not the abort. */
  async checkUndo(instance: Instance, undo: object): Promise<void> {
    const plan = (await this.plan(messageNameOf(undo.constructor as Class)!.name))!;
    await this.parts.queue.checkOwned?.(
      { plan, message: undo },
      await this.owner(instance, 'undo', true),
    );
  }

  /** With no checks: if the worker refuses the message, the instance is stuck on a job to retry. */
  async store(
    instance: Instance,
    role: Role,
    plan: Plan,
    message: object,
    options?: EnqueueOptions,
  ): Promise<string> {
    const owner = await this.owner(instance, role, role === 'undo');
    return (await this.parts.queue.enqueue({ plan, message }, { ...options, owner })).id;
  }

  async step(instance: Instance, message: object, options?: EnqueueOptions): Promise<string> {
    const plan = await this.ownPlan(message.constructor as Class, instance.saga);
    return this.store(instance, 'step', plan!, message, options);
  }

  /** Has a job ask again for the message of this name, which a newer build may be able to read. */
  async resume(instance: Instance, name: string): Promise<void> {
    const plan = await this.ownPlan(OwnedJobEnded, instance.saga);
    await this.store(instance, 'notice', plan!, new OwnedJobEnded(instance.id, name, RESUME));
  }

  cancel(jobId: string): Promise<boolean> {
    return this.byId((jobs) => jobs.cancel(jobId));
  }

  /** Undefined for a job that was discarded or pruned. */
  async stateOf(jobId: string): Promise<JobStatus['state'] | undefined> {
    return (await this.byId((jobs) => jobs.get(jobId)))?.state;
  }

  /**
   * The ids come from the instance's own rows. `Jobs` compares every field of a tenant, and not just
   * its levels, so in the context's tenant a job of the instance could pass for a discarded one.
   */
  private byId<T>(work: (jobs: Jobs) => T): T {
    const { context } = this;
    return context.run({ tenant: undefined }, () =>
      context.withLocal(ACROSS_TENANTS, true, () => work(this.parts.jobs)),
    );
  }

  private async owner(
    { saga, key }: Instance,
    role: Role,
    awaitsSuccess: boolean,
  ): Promise<JobOwner> {
    const plan = (await this.ownPlan(SagaTimer, saga))!;
    return { plan, key, role, ...(awaitsSuccess && { awaitsSuccess }) };
  }

  // Not injected: the start-up report tells of a missing JobsModule.
  private get parts(): { queue: JobQueue; jobs: Jobs } {
    return (this.engine ??= {
      queue: this.moduleRef.get(JobQueue, { strict: false }),
      jobs: this.moduleRef.get(Jobs, { strict: false }),
    });
  }
}
