import { LockMode } from '@mikro-orm/core';
import { EntityManager } from '@mikro-orm/postgresql';
import {
  Command,
  CommandHandler,
  type Handler,
  Mediator,
  MediatorContext,
  RequirePermission,
} from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { ConflictError } from '../../platform/input/conflicts.js';
import { IsId } from '../../platform/input/rules.js';
import { Operation } from '../../platform/openapi/operation.js';
import { DeletingNamespace } from './events.js';
import { Namespace } from './namespace.entity.js';

export class DeleteNamespace extends Command<void> {
  @IsId() id!: string;
}

@CommandHandler(DeleteNamespace)
@RequirePermission('workspace.manage_settings')
export class DeleteNamespaceHandler implements Handler<DeleteNamespace> {
  constructor(
    private readonly em: EntityManager,
    private readonly mediator: Mediator,
    private readonly context: MediatorContext,
  ) {}

  async handle({ id }: DeleteNamespace): Promise<void> {
    // The lock holds back a document that is being added meanwhile.
    const namespace = await this.em.findOneOrFail(Namespace, id, {
      lockMode: LockMode.PESSIMISTIC_WRITE,
    });
    if (namespace.isDefault) {
      throw new ConflictError('DEFAULT_NAMESPACE', 'The default namespace cannot be deleted.');
    }
    const tenant = { id: namespace.workspaceId, namespaceId: namespace.id };
    await this.context.run({ tenant }, () =>
      this.mediator.publish(new DeletingNamespace(namespace.id)),
    );
    this.em.remove(namespace);
  }
}

@Api()
@Prefix('v1/namespaces')
@Name('namespaces.delete')
@Operation('Delete a namespace that has no documents.')
export class DeleteNamespaceAction extends Endpoint('DELETE', ':id', DeleteNamespace) {}
