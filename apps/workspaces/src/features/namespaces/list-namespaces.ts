import { EntityManager } from '@mikro-orm/postgresql';
import { type Handler, QueryHandler, RequirePermission } from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { findPage, type Page, PageQuery } from '../../platform/input/paging.js';
import { Operation } from '../../platform/openapi/operation.js';
import { Namespace } from './namespace.entity.js';
import { namespaceView, NamespaceView } from './namespace.view.js';

export class ListNamespaces extends PageQuery<NamespaceView> {}

@QueryHandler(ListNamespaces)
@RequirePermission('workspace.read')
export class ListNamespacesHandler implements Handler<ListNamespaces> {
  constructor(private readonly em: EntityManager) {}

  handle(query: ListNamespaces): Promise<Page<NamespaceView>> {
    return findPage(this.em, Namespace, query, { sort: 'name', view: namespaceView });
  }
}

@Api()
@Prefix('v1/namespaces')
@Name('namespaces.list')
@Operation("List the workspace's namespaces.", { page: NamespaceView })
export class ListNamespacesAction extends Endpoint('GET', '', ListNamespaces) {}
