import { EntityManager } from '@mikro-orm/postgresql';
import { Notification } from 'nestjs-mediator';
import { Clock } from '../../platform/running/clock.js';
import { WorkspaceCreated } from '../workspaces/events.js';
import { Namespace } from './namespace.entity.js';

@Notification(WorkspaceCreated, { priority: 100 })
export class AddDefaultNamespace {
  constructor(
    private readonly em: EntityManager,
    private readonly clock: Clock,
  ) {}

  async handle(): Promise<void> {
    this.em.create(Namespace, { name: 'Default', isDefault: true, createdAt: this.clock.now() });
    await this.em.flush();
  }
}
