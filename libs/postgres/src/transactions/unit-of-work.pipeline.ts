import { Inject, Injectable } from '@nestjs/common';
import type { Next, PipelineBehavior, PipelineInfo } from 'nestjs-mediator';
import { Orms } from '../orms/orms.js';
import { throwUnwrapped } from '../orms/wrapped-errors.js';
import { type Place, Places } from './places.js';
import type { Transaction } from './transaction.js';
import { Units } from './units.js';

/** `'apart'` for a handler that never joins its caller's transaction. */
type Info = PipelineInfo<'apart' | undefined>;

/** Marks the start of a dispatch. Inside a transaction, nested ones take turns. */
@Injectable()
export class UnitOfWorkPipeline implements PipelineBehavior<'apart' | undefined> {
  constructor(
    @Inject(Places) private readonly places: Places,
    @Inject(Units) private readonly units: Units,
    @Inject(Orms) private readonly orms: Orms,
  ) {}

  handle(message: unknown, next: Next, info: Info): Promise<unknown> {
    const { places } = this;
    const parent = places.current;
    const transaction = parent?.transaction;
    if (transaction && !transaction.isOpen) {
      return places.afterEnd(transaction, () => this.handle(message, next, info));
    }
    if (transaction && !transaction.isReading) {
      return this.inTurn(parent, transaction, () => next(message), info);
    }
    // A testing module that was only compiled runs no hook.
    this.orms.findOnce();
    return this.start(places.create(transaction, { inDispatch: true }), () => next(message), info);
  }

  private start(place: Place, run: () => Promise<unknown>, { kind }: Info): Promise<unknown> {
    if (kind !== 'query') place.writes.any = true;
    return this.places
      .visit(place, () => this.units.dispatch(kind !== 'query', run))
      .catch(throwUnwrapped);
  }

  // A unit of work loses changes that are made while it is flushing.
  private async inTurn(
    parent: Place,
    transaction: Transaction,
    run: () => Promise<unknown>,
    info: Info,
  ): Promise<unknown> {
    const { places } = this;
    const { turn } = parent;
    let done!: () => void;
    parent.turn = new Promise((resolve) => (done = resolve));
    const joins = info.options !== 'apart';
    const own = { name: info.handler.name, hasRunStatement: false };
    // The commit waits for a query too, but an unfinished one has written nothing to refuse it for.
    const member = joins && info.kind !== 'query' ? own : parent.member;
    const leave = joins ? transaction.members.add(own, parent.turn) : undefined;
    try {
      await turn;
      if (!transaction.isOpen) {
        return await places.afterEnd(transaction, () => this.handle(undefined, run, info));
      }
      return await this.start(places.create(transaction, { inDispatch: true, member }), run, info);
    } finally {
      leave?.();
      done();
    }
  }
}

/** Lets global pipelines, which come before the unit of work, use the database in a late dispatch. */
@Injectable()
export class LateDispatchPipeline implements PipelineBehavior {
  constructor(@Inject(Places) private readonly places: Places) {}

  handle(message: unknown, next: Next): Promise<unknown> {
    const transaction = this.places.current?.transaction;
    if (!transaction || transaction.isOpen) return next(message);
    return this.places.afterEnd(transaction, () => next(message));
  }
}
