import { Command, CommandHandler, type Handler } from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { IsId } from '../../../platform/input/rules.js';
import { Operation } from '../../../platform/openapi/operation.js';
import { OperatorOnly } from '../../../platform/security/callers.js';
import { TrialCancelled } from '../trials/events.js';
import { Trials } from '../trials/trials.js';
import { HeldPackageView } from './held-package.view.js';
import { HeldPackages } from './held-packages.js';

export class CancelPackage extends Command<HeldPackageView> {
  @IsId()
  id!: string;
}

@CommandHandler(CancelPackage)
@OperatorOnly()
export class CancelPackageHandler implements Handler<CancelPackage> {
  constructor(
    private readonly packages: HeldPackages,
    private readonly trials: Trials,
  ) {}

  async handle({ id }: CancelPackage): Promise<HeldPackageView> {
    const held = await this.packages.lock(id, ['active', 'suspended']);
    if (held.trialEndsAt) await this.trials.publish(new TrialCancelled(held.id));
    return this.packages.change(held, 'cancelled', 'cancelled');
  }
}

@Api()
@Prefix('v1/operator/packages')
@Name('operator.packages.cancel')
@Operation('Cancel a package for good.', { returns: HeldPackageView, status: 200 })
export class CancelPackageAction extends Endpoint('POST', ':id/cancel', CancelPackage) {}
