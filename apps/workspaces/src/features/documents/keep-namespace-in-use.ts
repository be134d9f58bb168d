import { EntityManager } from '@mikro-orm/postgresql';
import { Notification } from 'nestjs-mediator';
import { ConflictError } from '../../platform/input/conflicts.js';
import { DeletingNamespace } from '../namespaces/events.js';
import { Document } from './document.entity.js';

@Notification(DeletingNamespace)
export class KeepNamespaceInUse {
  constructor(private readonly em: EntityManager) {}

  async handle(): Promise<void> {
    if ((await this.em.count(Document)) === 0) return;
    throw new ConflictError('NAMESPACE_IN_USE', "Delete the namespace's documents first.");
  }
}
