import { Inject, Injectable } from '@nestjs/common';
import {
  type Class,
  type ContextKey,
  MediatorConfigurationError,
  MediatorContext,
  type Next,
  OWNED_JOB,
  type PipelineBehavior,
  type PipelineInfo,
  SYSTEM_PRINCIPAL,
} from 'nestjs-mediator';
import type { SagaDefinition } from '../declaring/definition.js';
import { SagaAbort } from '../declaring/messages.js';
import { InvalidSagaStepError } from '../errors.js';
import { idOf } from '../storage/instance.js';
import { SagaDatabase } from '../storage/saga-database.js';
import { Steps } from './steps.js';

/** The id of the instance whose step this is. */
const IN_STEP: ContextKey<string> = Symbol('in step');
const SENT_BY: ContextKey<string> = Symbol('sent by');

/** The checks before it judge the event's publisher. All that comes after it acts as the system. */
@Injectable()
export class SystemPrincipalPipeline implements PipelineBehavior {
  constructor(@Inject(MediatorContext) private readonly context: MediatorContext) {}

  handle(message: unknown, next: Next): Promise<unknown> {
    const { context } = this;
    const id = context.principal?.id ?? undefined;
    return context.run({ principal: SYSTEM_PRINCIPAL }, () =>
      context.withLocal(SENT_BY, id === undefined ? id : String(id), () => next(message)),
    );
  }
}

interface Target {
  readonly saga: SagaDefinition;
  readonly type: Class;
}

/** Turns a message into a step of its instance. The rest of the chain calls the saga's method. */
@Injectable()
export class SagaPipeline implements PipelineBehavior<Target> {
  constructor(
    @Inject(MediatorContext) private readonly context: MediatorContext,
    @Inject(SagaDatabase) private readonly db: SagaDatabase,
    @Inject(Steps) private readonly steps: Steps,
  ) {}

  handle(message: unknown, call: Next, { options }: PipelineInfo<Target>): Promise<unknown> {
    const { saga, type } = options;
    const { context } = this;
    if (!this.db.inTransaction) throw misplaced(saga, 'a transaction');
    if (type === SagaAbort) return this.abort(saga, message as SagaAbort);
    const owned = context.local(OWNED_JOB);
    if (!owned || !context.job) throw misplaced(saga, 'a job that a saga owns');
    const { key, role, message: stored } = owned;
    const sentBy = context.local(SENT_BY);
    const delivery = { saga, key, jobId: context.job.id, role, type, stored, sentBy, call };
    return context.withLocal(IN_STEP, idOf(saga.name, context.tenant, key), () =>
      this.steps.take(delivery, message as object),
    );
  }

  private abort(saga: SagaDefinition, abort: SagaAbort): Promise<boolean> {
    const { context } = this;
    if (context.local(IN_STEP) !== idOf(saga.name, context.tenant, abort.key)) {
      return this.steps.abortByOperator(saga, abort);
    }
    // The step holds the lock already, and would write its own outcome over the abort.
    throw new InvalidSagaStepError(
      `A step of ${saga.type.name} called Sagas.abort for its own instance. Call saga.abort().`,
    );
  }
}

function misplaced({ type }: SagaDefinition, missing: string): Error {
  return new MediatorConfigurationError([
    `A step of ${type.name} was run outside ${missing}. Publish the event, and let JobsModule's worker run it.`,
  ]);
}
