import { Command, CommandHandler, type Handler } from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { IsId } from '../../../platform/input/rules.js';
import { Operation } from '../../../platform/openapi/operation.js';
import { OperatorOnly } from '../../../platform/security/callers.js';
import { HeldPackageView } from './held-package.view.js';
import { HeldPackages } from './held-packages.js';

export class ReactivatePackage extends Command<HeldPackageView> {
  @IsId()
  id!: string;
}

@CommandHandler(ReactivatePackage)
@OperatorOnly()
export class ReactivatePackageHandler implements Handler<ReactivatePackage> {
  constructor(private readonly packages: HeldPackages) {}

  async handle({ id }: ReactivatePackage): Promise<HeldPackageView> {
    const held = await this.packages.lock(id, ['suspended']);
    return this.packages.change(held, 'reactivated', 'active');
  }
}

@Api()
@Prefix('v1/operator/packages')
@Name('operator.packages.reactivate')
@Operation('Lift the suspension of a package.', { returns: HeldPackageView, status: 200 })
export class ReactivatePackageAction extends Endpoint(
  'POST',
  ':id/reactivate',
  ReactivatePackage,
) {}
