import { Command, CommandHandler, type Handler } from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { ConflictError } from '../../../platform/input/conflicts.js';
import { IsInstant } from '../../../platform/input/instant.js';
import { invalid, IsId } from '../../../platform/input/rules.js';
import { Operation } from '../../../platform/openapi/operation.js';
import { Clock } from '../../../platform/running/clock.js';
import { OperatorOnly } from '../../../platform/security/callers.js';
import { statusAt } from '../rules/allowance.js';
import { HeldPackageView } from './held-package.view.js';
import { HeldPackages } from './held-packages.js';

export class RenewPackage extends Command<HeldPackageView> {
  @IsId()
  id!: string;

  @IsInstant()
  expiresAt!: Date;
}

@CommandHandler(RenewPackage)
@OperatorOnly()
export class RenewPackageHandler implements Handler<RenewPackage> {
  constructor(
    private readonly packages: HeldPackages,
    private readonly clock: Clock,
  ) {}

  async handle({ id, expiresAt }: RenewPackage): Promise<HeldPackageView> {
    const now = this.clock.now();
    if (expiresAt <= now) throw invalid('expiresAt', 'must be in the future');

    const held = await this.packages.lock(id, ['active', 'suspended', 'expired']);
    if (held.trialEndsAt) {
      throw new ConflictError(
        'ON_TRIAL',
        'A trial cannot be renewed. Provision a package instead.',
      );
    }
    if (held.base && held.status === 'expired') {
      const current = await this.packages.lockCurrent(held.namespaceId);
      if (current.some((other) => other.base)) {
        throw new ConflictError('BASE_PACKAGE_REPLACED', 'Another base package took its place.');
      }
    }
    const status = statusAt(held, now) === 'suspended' ? 'suspended' : 'active';
    held.expiresAt = expiresAt;
    return this.packages.change(held, 'renewed', status);
  }
}

@Api()
@Prefix('v1/operator/packages')
@Name('operator.packages.renew')
@Operation('Set a new end for a package. An expired one becomes active again.', {
  returns: HeldPackageView,
  status: 200,
})
export class RenewPackageAction extends Endpoint('POST', ':id/renew', RenewPackage) {}
