import { Inject, Injectable } from '@nestjs/common';
import type { MediatorExtension, Next, PipelineBehavior } from 'nestjs-mediator';
import { Units } from './units.js';

/** Keeps each attempt of a query from the entities that the attempt before it loaded. */
@Injectable()
export class FreshReadPipeline implements PipelineBehavior {
  constructor(@Inject(Units) private readonly units: Units) {}

  handle(message: unknown, next: Next): Promise<unknown> {
    return this.units.afresh(() => next(message));
  }
}

export const freshReads: MediatorExtension = {
  name: 'MikroOrmMediatorModule:fresh-reads',
  plan(draft) {
    if (draft.stream || !draft.has('retry') || draft.has('transaction')) return;
    draft.add('transaction', FreshReadPipeline);
  },
};
