import { Injectable } from '@nestjs/common';
import type { Next, PipelineBehavior } from 'nestjs-mediator';

/** Gives `name` one spelling, so that two names that look the same are the same. */
@Injectable()
export class TidyName implements PipelineBehavior {
  handle(message: { name?: string }, next: Next): Promise<unknown> {
    if (message.name === undefined) return next(message);
    const name = message.name.normalize().trim().replace(/\s+/g, ' ');
    const copy = Object.create(Object.getPrototypeOf(message) as object) as object;
    return next(Object.assign(copy, message, { name }));
  }
}
