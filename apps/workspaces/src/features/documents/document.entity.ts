import type { Opt } from '@mikro-orm/core';
import { Entity, Index, Property } from '@mikro-orm/decorators/legacy';
import { TenantScoped } from 'nestjs-mediator/mikro-orm';
import { BelongsTo, Id, Timestamp } from '../../platform/orm/columns.js';
import { LogsActivity } from '../activity/logs-activity.js';
import { Namespace } from '../namespaces/namespace.entity.js';
import { Project } from '../projects/project.entity.js';
import { Workspace } from '../workspaces/workspace.entity.js';

export const MAX_BODY_LENGTH = 50_000;

@Entity()
@TenantScoped({ property: 'workspaceId' })
@TenantScoped({ property: 'namespaceId', level: 'namespaceId' })
@Index({ properties: ['projectId', 'namespaceId', 'createdAt', 'id'] })
@Index({ properties: ['workspaceId'] })
@Index({ properties: ['namespaceId'] })
@LogsActivity('document', ['title', 'projectId', 'namespaceId'])
export class Document {
  @Id()
  id!: Opt<string>;

  @BelongsTo(() => Workspace)
  workspaceId!: Opt<string>;

  @BelongsTo(() => Namespace)
  namespaceId!: Opt<string>;

  @BelongsTo(() => Project)
  projectId!: string;

  @Property({ type: 'text' })
  title!: string;

  @Property({ type: 'text' })
  body!: string;

  @Timestamp()
  createdAt!: Date;

  @Timestamp()
  updatedAt!: Date;
}
