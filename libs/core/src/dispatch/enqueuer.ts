import { Inject, Injectable, Logger } from '@nestjs/common';
import { MediatorContext } from '../context/mediator-context.js';
import { hasId, MAP_THE_PRINCIPAL } from '../context/principal-id.js';
import { messageNameOf } from '../declarations/message-name.js';
import { Instances } from '../context/instances.js';
import type { Plan } from '../extending/extension.js';
import { JobQueue, type JobRequest } from '../jobs/job-queue.js';
import { InvalidMessageError, MediatorConfigurationError } from '../messages/errors.js';
import { messageClassOf } from '../messages/message-class.js';
import type { Class } from '../messages/message.js';
import { asSchemaInput } from '../validation/schema-outputs.js';
import { Router } from './router.js';

/** Checks messages before they reach the job engine, so that the caller hears of a refusal. */
@Injectable()
export class Enqueuer {
  private hasWarned = false;

  constructor(
    @Inject(Router) private readonly router: Router,
    @Inject(Instances) private readonly instances: Instances,
    @Inject(MediatorContext) private readonly context: MediatorContext,
  ) {}

  get queue(): JobQueue {
    const provider = this.instances.find(JobQueue);
    if (provider) return provider.instance as JobQueue;
    throw new MediatorConfigurationError([
      "A command was enqueued, but there is no job queue. Import JobsModule.forRoot() from 'nestjs-mediator/pg-boss'.",
    ]);
  }

  async commands(commands: readonly object[], method: string): Promise<JobRequest[]> {
    if (!Array.isArray(commands))
      throw new InvalidMessageError(`${method}() needs an array of commands.`);
    const routes = await this.router.ready();
    const jobs: JobRequest[] = [];
    for (const command of commands as readonly object[]) {
      const type = messageClassOf(command, method);
      requireName(type);
      const plan = await routes.request(type);
      const message = await toStore(plan, command);
      await this.check(plan, message);
      jobs.push({ plan, message });
    }
    return jobs;
  }

  async event(subscriber: Plan, event: object): Promise<void> {
    requireName(subscriber.message!);
    const message = await toStore(subscriber, event);
    const valid = await this.check(subscriber, message);
    const key = subscriber.subscription!.driver?.keyOf(valid as object);
    await this.queue.enqueue(
      { plan: subscriber, message },
      key === undefined ? {} : { owner: { plan: subscriber, key, role: 'event' } },
    );
  }

  private async check(plan: Plan, message: object): Promise<unknown> {
    const valid = await plan.check(message);
    const { principal } = this.context;
    if (principal && !hasId(principal) && !this.hasWarned) {
      this.hasWarned = true;
      new Logger('Mediator').warn(
        `${plan.name} is enqueued by a principal that has no id, so the job will not know who ` +
          `sent it. ${MAP_THE_PRINCIPAL}`,
      );
    }
    return valid;
  }
}

/** The worker validates again, and a schema's transforms must apply once. */
function toStore(plan: Plan, message: object): object | Promise<object> {
  return plan.has('validation') ? asSchemaInput(message) : message;
}

function requireName(type: Class): void {
  if (messageNameOf(type)) return;
  throw new InvalidMessageError(
    `${type.name} cannot be stored in a job without a stable name. Add @MessageName('…') to the class.`,
  );
}
