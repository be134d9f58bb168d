import { STATUS_CODES } from 'node:http';
import { HttpException } from '@nestjs/common';
import type { Class } from './message.js';

/** The base of errors with an HTTP status. `message` is for developers; clients see only the body. */
export abstract class MediatorHttpError<Code extends string = string> extends HttpException {
  protected constructor(
    readonly code: Code,
    status: number,
    message: string,
    body: { message: string | string[]; [field: string]: unknown },
  ) {
    super({ statusCode: status, error: STATUS_CODES[status], code, ...body }, status);
    this.message = message;
  }
}

/** Start-up found mistakes in handlers, pipelines or options. `problems` lists them all. */
export class MediatorConfigurationError extends Error {
  override readonly name = 'MediatorConfigurationError';
  readonly code = 'MEDIATOR_CONFIGURATION';

  constructor(readonly problems: readonly string[]) {
    const count = problems.length === 1 ? '1 problem' : `${problems.length} problems`;
    const lines = problems.map((problem, index) => `  ${index + 1}. ${problem}`);
    super(`The mediator's set-up has ${count}:\n${lines.join('\n')}`);
  }
}

/** What was passed to the mediator cannot be dispatched. */
export class InvalidMessageError extends TypeError {
  override readonly name = 'InvalidMessageError';
  readonly code = 'INVALID_MESSAGE';
}

/** No handler is registered for a message class or channel. */
export class HandlerNotFoundError extends Error {
  override readonly name = 'HandlerNotFoundError';
  readonly code = 'HANDLER_NOT_FOUND';

  constructor(
    message: string,
    /** Registered names that are close to the one asked for. */
    readonly suggestions: readonly string[] = [],
    /** The class of the message that was sent. Undefined for a send to a channel. */
    readonly messageClass?: Class,
  ) {
    super(
      suggestions.length > 0 ? `${message} Did you mean ${suggestions.join(' or ')}?` : message,
    );
  }
}

/** Subscribers failed under the `'continue'` or `'parallel'` strategy. */
export class PublishError extends AggregateError {
  override readonly name = 'PublishError';
  readonly code = 'PUBLISH_FAILED';

  constructor(
    event: string,
    /** Each failed subscriber's error, in run order. */
    readonly failures: ReadonlyMap<Class, unknown>,
    /** The other subscribers' results, in run order. */
    readonly results: ReadonlyMap<Class, unknown>,
  ) {
    const causes = [...failures].map(
      ([handler, error]) =>
        `${handler.name} (${error instanceof Error ? error.message : typeof error})`,
    );
    super(failures.values(), `Publishing ${event} failed in ${causes.join(', ')}.`);
  }
}

/** Work that belongs to a tenant ran with none in the context. */
export class MissingTenantError extends MediatorHttpError<'MISSING_TENANT'> {
  constructor(message: string) {
    super('MISSING_TENANT', 400, message, { message: 'This request needs a tenant.' });
  }
}
