import { Inject, Injectable } from '@nestjs/common';
import { MediatorContext, type Next, type PipelineBehavior } from 'nestjs-mediator';
import { Connections } from './connections.js';
import { Units } from './units.js';

/** Holds a read-only transaction while a stream is read: a cursor keeps its tenant only inside one. */
@Injectable()
export class StreamTransactionPipeline implements PipelineBehavior {
  constructor(
    @Inject(MediatorContext) private readonly context: MediatorContext,
    @Inject(Units) private readonly units: Units,
    @Inject(Connections) private readonly connections: Connections,
  ) {}

  async handle(message: unknown, next: Next): Promise<unknown> {
    const { units } = this;
    if (units.frame?.unit.transaction) return next(message);

    const unit = units.create();
    const { signal } = this.context;
    const begin = this.connections.prepareRead(unit);
    const items = (await units.enter(unit, () => next(message))) as AsyncIterable<unknown>;
    // A generator does nothing until it is read, so a stream that is dropped unread holds no connection.
    return (async function* () {
      const transaction = await begin();
      transaction.signal = signal;
      try {
        unit.attach(transaction, 'read');
        yield* items;
      } finally {
        // Nothing was written, and the pool replaces a connection that cannot roll back.
        await transaction.rollback().catch(() => undefined);
      }
    })();
  }
}
