import { EntityManager } from '@mikro-orm/postgresql';
import { Command, CommandHandler, type Handler, MessageName } from 'nestjs-mediator';
import { TenantScope } from 'nestjs-mediator/mikro-orm';
import { Schedule } from 'nestjs-mediator/pg-boss';
import { WithoutTenant } from 'nestjs-mediator/tenancy';
import { Clock, DAY } from '../../platform/running/clock.js';
import { OperatorOnly } from '../../platform/security/callers.js';
import { ActivityEntry } from './activity-entry.entity.js';

const KEPT_FOR = 90 * DAY;

/** Resolves to the number of entries that it removed. */
@MessageName('activity.prune')
export class PruneActivity extends Command<number> {}

@CommandHandler(PruneActivity)
@Schedule('17 3 * * *')
@WithoutTenant()
@OperatorOnly()
export class PruneActivityHandler implements Handler<PruneActivity> {
  constructor(
    private readonly em: EntityManager,
    private readonly scope: TenantScope,
    private readonly clock: Clock,
  ) {}

  handle(): Promise<number> {
    const createdAt = { $lt: new Date(this.clock.now().getTime() - KEPT_FOR) };
    return this.scope.acrossTenants(() => this.em.nativeDelete(ActivityEntry, { createdAt }), {
      reason: 'pruning the activity log',
    });
  }
}
