import { EntityManager } from '@mikro-orm/postgresql';
import { type Handler, QueryHandler, RequirePermission } from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { findPage, type Page, PageQuery } from '../../platform/input/paging.js';
import { Operation } from '../../platform/openapi/operation.js';
import { memberView, MemberView } from './member.view.js';
import { Membership } from './membership.entity.js';

export class ListMembers extends PageQuery<MemberView> {}

@QueryHandler(ListMembers)
@RequirePermission('workspace.read')
export class ListMembersHandler implements Handler<ListMembers> {
  constructor(private readonly em: EntityManager) {}

  handle(query: ListMembers): Promise<Page<MemberView>> {
    return findPage(this.em, Membership, query, {
      sort: 'createdAt',
      populate: ['team', 'user'],
      view: memberView,
    });
  }
}

@Api()
@Prefix('v1/members')
@Name('members.list')
@Operation('List members.', { page: MemberView })
export class ListMembersAction extends Endpoint('GET', '', ListMembers) {}
