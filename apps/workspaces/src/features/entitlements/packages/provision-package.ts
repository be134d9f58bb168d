import { EntityManager } from '@mikro-orm/postgresql';
import { IsOptional } from 'class-validator';
import { Command, CommandHandler, type Handler } from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { Idempotent } from 'nestjs-mediator/mikro-orm';
import { IsInstant } from '../../../platform/input/instant.js';
import { invalid, IsId, Omittable } from '../../../platform/input/rules.js';
import { Operation } from '../../../platform/openapi/operation.js';
import { Clock } from '../../../platform/running/clock.js';
import { OperatorOnly } from '../../../platform/security/callers.js';
import { Namespace } from '../../namespaces/namespace.entity.js';
import { IsCode } from '../catalog/catalog.js';
import { Package } from '../catalog/package.entity.js';
import { billingAnchorOf, lastsAt } from '../rules/allowance.js';
import { HeldPackage } from './held-package.entity.js';
import { HeldPackageView } from './held-package.view.js';
import { HeldPackages } from './held-packages.js';

export class ProvisionPackage extends Command<HeldPackageView> {
  @IsCode()
  packageCode: string;

  /** With none, the workspace itself gets the package. */
  @IsOptional()
  @IsId()
  namespaceId?: string | null;

  /** By default the holder keeps its billing cycle, so a change of plan resets no usage. */
  @Omittable()
  @IsInstant()
  billingAnchor?: Date;

  @IsOptional()
  @IsInstant()
  expiresAt?: Date | null;

  constructor(packageCode: string) {
    super();
    this.packageCode = packageCode;
  }
}

@CommandHandler(ProvisionPackage)
@OperatorOnly()
@Idempotent()
export class ProvisionPackageHandler implements Handler<ProvisionPackage> {
  constructor(
    private readonly em: EntityManager,
    private readonly packages: HeldPackages,
    private readonly clock: Clock,
  ) {}

  async handle(command: ProvisionPackage): Promise<HeldPackageView> {
    const { namespaceId = null, expiresAt = null, billingAnchor } = command;
    const now = this.clock.now();

    const offer = await this.em.findOne(Package, command.packageCode);
    if (!offer) throw invalid('packageCode', 'names no package');
    if (namespaceId !== null && !(await this.em.findOne(Namespace, namespaceId))) {
      throw invalid('namespaceId', 'names no namespace of this workspace');
    }
    if (!lastsAt({ expiresAt }, now)) throw invalid('expiresAt', 'must be in the future');

    const current = await this.packages.lockCurrent(namespaceId);
    const replaced = current.find((held) => held.base && offer.base);
    if (replaced) await this.packages.replace(replaced);

    const held = this.em.create(HeldPackage, {
      namespaceId,
      package: offer,
      base: offer.base,
      status: 'active',
      billingAnchor: billingAnchor ?? (current.length > 0 ? billingAnchorOf(current) : now),
      expiresAt,
      createdAt: now,
    });
    return this.packages.change(held, 'provisioned', 'active');
  }
}

@Api()
@Prefix('v1/operator/packages')
@Name('operator.packages.provision')
@Operation('Provision a package. A base package replaces the present one.', {
  returns: HeldPackageView,
  status: 201,
})
export class ProvisionPackageAction extends Endpoint('POST', '', ProvisionPackage) {}
