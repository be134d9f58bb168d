import {
  DeadlockException,
  ForeignKeyConstraintViolationException,
  UniqueConstraintViolationException,
} from '@mikro-orm/core';
import { ConflictException, Injectable } from '@nestjs/common';
import type { Next, PipelineBehavior } from 'nestjs-mediator';

/** A valid request that the present state does not allow. Clients switch on `code`. */
export class ConflictError extends ConflictException {
  constructor(
    readonly code: string,
    message: string,
    field?: string,
  ) {
    const errors = field === undefined ? undefined : { [field]: [message] };
    super({ statusCode: 409, error: 'Conflict', code, message, errors });
  }
}

/**
 * Turns a broken constraint or a deadlock into a 409. Only the database can settle a race for a name, so handlers
 * do not look first. A unique constraint called `<table>_<field>_taken` names its field.
 */
@Injectable()
export class ExplainConflicts implements PipelineBehavior {
  async handle(command: unknown, next: Next): Promise<unknown> {
    try {
      return await next(command);
    } catch (error) {
      throw explain(error) ?? error;
    }
  }
}

function explain(error: unknown): ConflictError | undefined {
  if (error instanceof UniqueConstraintViolationException) {
    const { constraint = '' } = error as { constraint?: string };
    const field = /_([a-z]+)_taken$/.exec(constraint)?.[1];
    if (field) return new ConflictError('ALREADY_TAKEN', `${field} is already taken`, field);
  } else if (!(
    error instanceof ForeignKeyConstraintViolationException || error instanceof DeadlockException
  )) {
    return undefined;
  }
  const conflict = new ConflictError('CHANGED_MEANWHILE', 'Another request got there first.');
  conflict.cause = error;
  return conflict;
}
