import { LockMode } from '@mikro-orm/core';
import { EntityManager } from '@mikro-orm/postgresql';
import {
  Command,
  CommandHandler,
  type Handler,
  Pipeline,
  RequirePermission,
} from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { ConflictError } from '../../platform/input/conflicts.js';
import { IsName } from '../../platform/input/rules.js';
import { Operation } from '../../platform/openapi/operation.js';
import { TidyName } from '../../platform/pipelines/tidy-name.js';
import { Clock } from '../../platform/running/clock.js';
import { Namespace } from './namespace.entity.js';
import { namespaceView, NamespaceView } from './namespace.view.js';

/** The list of a user's workspaces holds all their namespaces, so there has to be a bound. */
const MAX_NAMESPACES = 200;

@Pipeline(TidyName)
export class CreateNamespace extends Command<NamespaceView> {
  @IsName() name!: string;
}

@CommandHandler(CreateNamespace)
@RequirePermission('workspace.manage_settings')
export class CreateNamespaceHandler implements Handler<CreateNamespace> {
  constructor(
    private readonly em: EntityManager,
    private readonly clock: Clock,
  ) {}

  async handle({ name }: CreateNamespace): Promise<NamespaceView> {
    // Every workspace has this row: its lock makes concurrent requests count in turn.
    await this.em.findOne(Namespace, { isDefault: true }, { lockMode: LockMode.PESSIMISTIC_WRITE });
    if ((await this.em.count(Namespace)) >= MAX_NAMESPACES) {
      throw new ConflictError(
        'TOO_MANY_NAMESPACES',
        `A workspace has at most ${MAX_NAMESPACES} namespaces.`,
      );
    }
    const createdAt = this.clock.now();
    return namespaceView(this.em.create(Namespace, { name, isDefault: false, createdAt }));
  }
}

@Api()
@Prefix('v1/namespaces')
@Name('namespaces.create')
@Operation('Create a namespace.', { returns: NamespaceView, status: 201 })
export class CreateNamespaceAction extends Endpoint('POST', '', CreateNamespace) {}
