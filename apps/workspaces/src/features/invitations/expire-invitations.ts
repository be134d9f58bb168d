import { EntityManager } from '@mikro-orm/postgresql';
import { Command, CommandHandler, type Handler, MessageName } from 'nestjs-mediator';
import { TenantScope } from 'nestjs-mediator/mikro-orm';
import { Schedule } from 'nestjs-mediator/pg-boss';
import { WithoutTenant } from 'nestjs-mediator/tenancy';
import { Clock } from '../../platform/running/clock.js';
import { OperatorOnly } from '../../platform/security/callers.js';
import { Invitation, overdue } from './invitation.entity.js';

@MessageName('invitations.expire')
export class ExpireInvitations extends Command<number> {}

/** Runs once an hour, on one of however many workers there are. */
@CommandHandler(ExpireInvitations)
@Schedule('0 * * * *')
@OperatorOnly()
@WithoutTenant()
export class ExpireInvitationsHandler implements Handler<ExpireInvitations> {
  constructor(
    private readonly em: EntityManager,
    private readonly scope: TenantScope,
    private readonly clock: Clock,
  ) {}

  handle(): Promise<number> {
    return this.scope.acrossTenants(
      () => this.em.nativeUpdate(Invitation, overdue(this.clock.now()), { status: 'expired' }),
      { reason: 'expiring invitations' },
    );
  }
}
