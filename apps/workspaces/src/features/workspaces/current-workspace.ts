import { EntityManager } from '@mikro-orm/postgresql';
import { Injectable } from '@nestjs/common';
import { MediatorContext, MissingTenantError } from 'nestjs-mediator';
import { Workspace } from './workspace.entity.js';

/** The workspace that the present request or job is for. */
@Injectable()
export class CurrentWorkspace {
  constructor(
    private readonly em: EntityManager,
    private readonly context: MediatorContext,
  ) {}

  get id(): string {
    const { tenant } = this.context;
    if (tenant) return tenant.id;
    throw new MissingTenantError('There is no current workspace. Use context.run({ tenant }, …).');
  }

  /** Always set in a request, and in the jobs that a request starts. */
  get namespaceId(): string | undefined {
    return this.context.tenant?.namespaceId;
  }

  load(): Promise<Workspace> {
    return this.em.findOneOrFail(Workspace, this.id);
  }
}
