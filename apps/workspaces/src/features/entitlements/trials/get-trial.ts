import { EntityManager } from '@mikro-orm/postgresql';
import { ApiProperty } from '@nestjs/swagger';
import { type Handler, Query, QueryHandler } from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { Sagas } from 'nestjs-mediator/sagas';
import { IsId } from '../../../platform/input/rules.js';
import { Operation } from '../../../platform/openapi/operation.js';
import { Clock } from '../../../platform/running/clock.js';
import { OperatorOnly } from '../../../platform/security/callers.js';
import { HeldPackage } from '../packages/held-package.entity.js';
import { HeldPackageView, toHeldPackageView } from '../packages/held-package.view.js';
import { TrialSaga } from './trial.saga.js';
import { Trials } from './trials.js';

class TrialView extends HeldPackageView {
  @ApiProperty({
    type: String,
    nullable: true,
    description:
      'The status of its saga. Null until a worker has started it, and once it is pruned.',
  })
  process!: string | null;

  @ApiProperty({
    type: [String],
    example: ['started entitlements.trial-started', 'timer reminder'],
  })
  history!: string[];
}

export class GetTrial extends Query<TrialView> {
  @IsId()
  id!: string;
}

@QueryHandler(GetTrial)
@OperatorOnly()
export class GetTrialHandler implements Handler<GetTrial> {
  constructor(
    private readonly em: EntityManager,
    private readonly sagas: Sagas,
    private readonly trials: Trials,
    private readonly clock: Clock,
  ) {}

  async handle({ id }: GetTrial): Promise<TrialView> {
    const trial = await this.em.findOneOrFail(HeldPackage, { id, trialEndsAt: { $ne: null } });
    const saga = await this.trials.inWorkspace(() => this.sagas.get(TrialSaga, trial.id));
    return Object.assign(toHeldPackageView(trial, this.clock.now()), {
      process: saga?.status ?? null,
      history: (saga?.history ?? []).map(({ type, name }) => (name ? `${type} ${name}` : type)),
    });
  }
}

@Api()
@Prefix('v1/operator/trials')
@Name('operator.trials.get')
@Operation('Show a trial, and what its saga has done.', { returns: TrialView })
export class GetTrialAction extends Endpoint('GET', ':id', GetTrial) {}
