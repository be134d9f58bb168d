import { EntityManager } from '@mikro-orm/postgresql';
import {
  Command,
  CommandHandler,
  type Handler,
  Pipeline,
  RequirePermission,
} from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { IsId, IsName } from '../../platform/input/rules.js';
import { Operation } from '../../platform/openapi/operation.js';
import { TidyName } from '../../platform/pipelines/tidy-name.js';
import { Namespace } from './namespace.entity.js';
import { namespaceView, NamespaceView } from './namespace.view.js';

@Pipeline(TidyName)
export class RenameNamespace extends Command<NamespaceView> {
  @IsId() id!: string;
  @IsName() name!: string;
}

@CommandHandler(RenameNamespace)
@RequirePermission('workspace.manage_settings')
export class RenameNamespaceHandler implements Handler<RenameNamespace> {
  constructor(private readonly em: EntityManager) {}

  async handle({ id, name }: RenameNamespace): Promise<NamespaceView> {
    const namespace = await this.em.findOneOrFail(Namespace, id);
    namespace.name = name;
    return namespaceView(namespace);
  }
}

@Api()
@Prefix('v1/namespaces')
@Name('namespaces.rename')
@Operation('Rename a namespace.', { returns: NamespaceView })
export class RenameNamespaceAction extends Endpoint('PATCH', ':id', RenameNamespace) {}
