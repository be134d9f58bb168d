import { Inject, Injectable } from '@nestjs/common';
import type { Next, PipelineBehavior, PipelineInfo } from 'nestjs-mediator';
import { Scopes } from '../tenancy/scopes.js';
import { type Frame, Units } from './units.js';

/** Gives an outermost dispatch a clean unit of work, and lets nested ones share it safely. */
@Injectable()
export class UnitOfWorkPipeline implements PipelineBehavior {
  constructor(
    @Inject(Units) private readonly units: Units,
    @Inject(Scopes) private readonly scopes: Scopes,
  ) {}

  handle(message: unknown, next: Next, info: PipelineInfo): Promise<unknown> {
    const { units } = this;
    const parent = units.frame;
    const run = (): Promise<unknown> => {
      if (info.kind !== 'query') units.writes.any = true;
      return next(message);
    };
    return parent?.unit.transaction
      ? this.inTurn(parent, run)
      : units.enter(parent?.unit ?? units.create(), run);
  }

  // MikroORM loses changes that are made while the same EntityManager is flushing.
  private async inTurn(parent: Frame, run: () => Promise<unknown>): Promise<unknown> {
    const { unit, turn } = parent;
    let done!: () => void;
    parent.turn = new Promise((resolve) => (done = resolve));
    try {
      await turn;
      unit.transaction?.assertOpen();
      // Another scope has another EntityManager, which sees only what is flushed.
      if (this.scopes.current.key !== parent.scope.key) await this.units.flush(unit);
      return await this.units.enter(unit, run);
    } finally {
      done();
    }
  }
}
