import { Command, CommandHandler, type Handler } from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { IsId } from '../../../platform/input/rules.js';
import { Operation } from '../../../platform/openapi/operation.js';
import { OperatorOnly } from '../../../platform/security/callers.js';
import { HeldPackageView } from './held-package.view.js';
import { HeldPackages } from './held-packages.js';

export class SuspendPackage extends Command<HeldPackageView> {
  @IsId()
  id!: string;
}

@CommandHandler(SuspendPackage)
@OperatorOnly()
export class SuspendPackageHandler implements Handler<SuspendPackage> {
  constructor(private readonly packages: HeldPackages) {}

  async handle({ id }: SuspendPackage): Promise<HeldPackageView> {
    const held = await this.packages.lock(id, ['active']);
    return this.packages.change(held, 'suspended', 'suspended');
  }
}

@Api()
@Prefix('v1/operator/packages')
@Name('operator.packages.suspend')
@Operation('Suspend a package.', { returns: HeldPackageView, status: 200 })
export class SuspendPackageAction extends Endpoint('POST', ':id/suspend', SuspendPackage) {}
