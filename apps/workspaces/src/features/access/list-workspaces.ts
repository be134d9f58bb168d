import { EntityManager } from '@mikro-orm/postgresql';
import { ApiProperty } from '@nestjs/swagger';
import { type Handler, MediatorContext, QueryHandler } from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { TenantScope } from 'nestjs-mediator/mikro-orm';
import { WithoutTenant } from 'nestjs-mediator/tenancy';
import { findPage, type Page, PageQuery } from '../../platform/input/paging.js';
import { Operation } from '../../platform/openapi/operation.js';
import { userIdOf, UsersOnly } from '../../platform/security/callers.js';
import { Membership, permissionsOf } from '../members/membership.entity.js';
import { Namespace } from '../namespaces/namespace.entity.js';
import { namespaceView, NamespaceView } from '../namespaces/namespace.view.js';
import { Workspace } from '../workspaces/workspace.entity.js';
import { workspaceView, WorkspaceView } from '../workspaces/workspace.view.js';

export class JoinedWorkspaceView extends WorkspaceView {
  @ApiProperty({ description: 'What you may do there.' }) permissions!: string[];
  @ApiProperty({ type: [NamespaceView], description: 'The namespaces that you can reach.' })
  namespaces!: NamespaceView[];
}

export class ListWorkspaces extends PageQuery<JoinedWorkspaceView> {}

@QueryHandler(ListWorkspaces)
@UsersOnly()
@WithoutTenant()
export class ListWorkspacesHandler implements Handler<ListWorkspaces> {
  constructor(
    private readonly em: EntityManager,
    private readonly context: MediatorContext,
    private readonly scope: TenantScope,
  ) {}

  handle(query: ListWorkspaces): Promise<Page<JoinedWorkspaceView>> {
    return this.scope.acrossTenants(() => this.read(query), { reason: "a user's workspaces" });
  }

  private async read(query: ListWorkspaces): Promise<Page<JoinedWorkspaceView>> {
    const { items: members, nextCursor } = await findPage(this.em, Membership, query, {
      where: { user: userIdOf(this.context) },
      sort: 'createdAt',
      populate: ['team'],
      view: (member) => member,
    });
    const ids = members.map(({ workspaceId }) => workspaceId);
    const workspaces = await this.em.find(Workspace, ids);
    const namespaces = await this.em.find(
      Namespace,
      { workspaceId: ids },
      { orderBy: { name: 'asc' } },
    );
    const items = members.flatMap((member) =>
      workspaces
        .filter(({ id }) => id === member.workspaceId)
        .map((workspace) => ({
          ...workspaceView(workspace),
          permissions: permissionsOf(member),
          namespaces: namespaces
            .filter((each) => each.workspaceId === workspace.id)
            .map(namespaceView),
        })),
    );
    return { items, nextCursor };
  }
}

@Api()
@Prefix('v1/workspaces')
@Name('workspaces.list')
@WithoutTenant()
@Operation('List your workspaces, each with its namespaces.', { page: JoinedWorkspaceView })
export class ListWorkspacesAction extends Endpoint('GET', '', ListWorkspaces) {}
