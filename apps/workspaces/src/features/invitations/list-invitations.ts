import { EntityManager } from '@mikro-orm/postgresql';
import { type Handler, QueryHandler, RequirePermission } from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { findPage, type Page, PageQuery } from '../../platform/input/paging.js';
import { Operation } from '../../platform/openapi/operation.js';
import { Clock } from '../../platform/running/clock.js';
import { Invitation } from './invitation.entity.js';
import { invitationView, InvitationView } from './invitation.view.js';

export class ListInvitations extends PageQuery<InvitationView> {}

@QueryHandler(ListInvitations)
@RequirePermission('workspace.manage_members')
export class ListInvitationsHandler implements Handler<ListInvitations> {
  constructor(
    private readonly em: EntityManager,
    private readonly clock: Clock,
  ) {}

  handle(query: ListInvitations): Promise<Page<InvitationView>> {
    const now = this.clock.now();
    return findPage(this.em, Invitation, query, {
      sort: '-createdAt',
      view: (invitation) => invitationView(invitation, now),
    });
  }
}

@Api()
@Prefix('v1/invitations')
@Name('invitations.list')
@Operation('List invitations.', { page: InvitationView })
export class ListInvitationsAction extends Endpoint('GET', '', ListInvitations) {}
