import { EntityManager, LockMode } from '@mikro-orm/postgresql';
import { Injectable } from '@nestjs/common';
import { Mediator } from 'nestjs-mediator';
import { ConflictError } from '../../../platform/input/conflicts.js';
import { Clock } from '../../../platform/running/clock.js';
import { type PackageChange, PackageChanged } from '../events.js';
import { lastsAt, type PackageStatus, statusAt } from '../rules/allowance.js';
import { TrialReplaced } from '../trials/events.js';
import { Trials } from '../trials/trials.js';
import { CURRENT, HeldPackage } from './held-package.entity.js';
import { type HeldPackageView, toHeldPackageView } from './held-package.view.js';

/** The steps that every change to a package shares. */
@Injectable()
export class HeldPackages {
  constructor(
    private readonly em: EntityManager,
    private readonly mediator: Mediator,
    private readonly trials: Trials,
    private readonly clock: Clock,
  ) {}

  /** Locks the packages of a namespace, or of the workspace, that have not ended. Oldest first. */
  lockCurrent(namespaceId: string | null): Promise<HeldPackage[]> {
    return this.em.find(
      HeldPackage,
      { namespaceId, status: CURRENT },
      { orderBy: { createdAt: 'asc', id: 'asc' }, lockMode: LockMode.PESSIMISTIC_WRITE },
    );
  }

  /** Locks a package for a change that only some statuses allow. */
  async lock(id: string, allowed: PackageStatus[]): Promise<HeldPackage> {
    const lockMode = LockMode.PESSIMISTIC_WRITE;
    const held = await this.em.findOneOrFail(HeldPackage, id, { lockMode });
    const status = statusAt(held, this.clock.now());
    if (allowed.includes(status)) return held;
    throw new ConflictError(
      'WRONG_PACKAGE_STATUS',
      `The package is ${status}. For this it must be ${allowed.join(' or ')}.`,
    );
  }

  /** Ends a locked base package, to make room for another. */
  async replace(base: HeldPackage): Promise<void> {
    const ending = lastsAt(base, this.clock.now()) ? 'cancelled' : 'expired';
    await this.change(base, ending, ending);
    if (base.trialEndsAt) await this.trials.publish(new TrialReplaced(base.id));
  }

  /** Saves the package's new status and announces the change. */
  async change(
    held: HeldPackage,
    change: PackageChange,
    status: PackageStatus,
  ): Promise<HeldPackageView> {
    const now = this.clock.now();
    held.status = status;
    await this.em.flush();

    const { id, namespaceId, expiresAt } = held;
    const details = { id, package: held.package.code, namespaceId, change, status, expiresAt };
    await this.mediator.publish(new PackageChanged(details, now));
    return toHeldPackageView(held, now);
  }
}
