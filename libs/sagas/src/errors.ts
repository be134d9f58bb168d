import { MediatorHttpError } from 'nestjs-mediator';

/** A step asked for what cannot be done. Its job is not retried, as it would ask again. */
export class InvalidSagaStepError extends MediatorHttpError<'INVALID_SAGA_STEP'> {
  constructor(message: string) {
    super('INVALID_SAGA_STEP', 422, message, { message: 'The saga cannot take this step.' });
    this.name = 'InvalidSagaStepError';
  }
}

/** A step cannot run yet, or not in this build. Its job is retried. */
export class SagaStepBlockedError extends Error {
  override readonly name = 'SagaStepBlockedError';
  readonly code = 'SAGA_STEP_BLOCKED';
}
