import { EntityManager, LockMode } from '@mikro-orm/postgresql';
import { Command, CommandHandler, type Handler, Mediator } from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { IsId } from '../../../platform/input/rules.js';
import { Operation } from '../../../platform/openapi/operation.js';
import { Clock } from '../../../platform/running/clock.js';
import { OperatorOnly } from '../../../platform/security/callers.js';
import { BoostExpired } from '../events.js';
import { lastsAt } from '../rules/allowance.js';
import { Boost } from './boost.entity.js';
import { detailsOf } from './boost.view.js';

export class EndBoost extends Command<void> {
  @IsId()
  id: string;

  constructor(id: string) {
    super();
    this.id = id;
  }
}

@CommandHandler(EndBoost)
@OperatorOnly()
export class EndBoostHandler implements Handler<EndBoost> {
  constructor(
    private readonly em: EntityManager,
    private readonly mediator: Mediator,
    private readonly clock: Clock,
  ) {}

  async handle({ id }: EndBoost): Promise<void> {
    const lockMode = LockMode.PESSIMISTIC_WRITE;
    const boost = await this.em.findOneOrFail(Boost, id, { lockMode, refresh: true });
    if (boost.ended) return;

    const now = this.clock.now();
    boost.ended = true;
    if (lastsAt(boost, now)) boost.expiresAt = now;
    await this.mediator.publish(new BoostExpired(detailsOf(boost), now));
  }
}

@Api()
@Prefix('v1/operator/boosts')
@Name('operator.boosts.end')
@Operation('End a boost now.')
export class EndBoostAction extends Endpoint('DELETE', ':id', EndBoost) {}
