import { AsyncLocalStorage } from 'node:async_hooks';
import { Inject, Injectable } from '@nestjs/common';
import type { Next, PipelineBehavior } from 'nestjs-mediator';
import { Gate } from '../gate/gate.js';
import { throwUnwrapped } from '../orms/wrapped-errors.js';
import { Scopes } from '../tenancy/scopes.js';
import { Places } from './places.js';
import { Units } from './units.js';

/**
 * Under row level security a cursor needs a transaction. This holds a read-only one while a stream
 * is read, so that the queries between two rows need no second connection.
 */
@Injectable()
export class StreamTransactionPipeline implements PipelineBehavior {
  constructor(
    @Inject(Gate) private readonly gate: Gate,
    @Inject(Places) private readonly places: Places,
    @Inject(Scopes) private readonly scopes: Scopes,
    @Inject(Units) private readonly units: Units,
  ) {}

  async handle(message: unknown, next: Next): Promise<unknown> {
    const { places } = this;
    if (!this.scopes.hasPolicies || places.current?.transaction) return next(message);

    const transaction = this.gate.openForReading();
    const unit = this.units.create(transaction);
    const inside = places.visit(places.create(transaction), () =>
      unit.enter(() => AsyncLocalStorage.snapshot()),
    );
    // Nothing was written, so a failure to commit loses nothing.
    const end = (): Promise<void> => transaction.commit().catch(() => transaction.rollback());
    const items = (await inside(() => next(message)).catch(async (error: unknown) => {
      await end();
      throw error;
    })) as AsyncIterable<unknown>;
    // A stream that is dropped unread never reaches its `finally`, and must hold no connection.
    await transaction.pause();
    return (async function* () {
      try {
        await inside(() => unit.prepare());
        yield* items;
      } catch (error) {
        throwUnwrapped(error);
      } finally {
        await end();
      }
    })();
  }
}
