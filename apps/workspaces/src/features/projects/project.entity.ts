import type { Opt } from '@mikro-orm/core';
import { Entity, Index, Property, Unique } from '@mikro-orm/decorators/legacy';
import { TenantScoped } from 'nestjs-mediator/mikro-orm';
import { BelongsTo, Id, Timestamp } from '../../platform/orm/columns.js';
import { LogsActivity } from '../activity/logs-activity.js';
import { Workspace } from '../workspaces/workspace.entity.js';

@Entity()
@TenantScoped({ property: 'workspaceId' })
@Unique({ name: 'project_name_taken', properties: ['workspaceId', 'name'] })
@Unique({ name: 'project_slug_unique', properties: ['workspaceId', 'slug'] })
@Index({ properties: ['workspaceId', 'createdAt', 'id'] })
@LogsActivity('project', ['name', 'slug', 'description'])
export class Project {
  @Id()
  id!: Opt<string>;

  @BelongsTo(() => Workspace)
  workspaceId!: Opt<string>;

  @Property({ type: 'text' })
  name!: string;

  /** Made from the first name and then kept, so that links survive a rename. */
  @Property({ type: 'text' })
  slug!: string;

  @Property({ type: 'text', nullable: true })
  description!: string | null;

  @Timestamp()
  createdAt!: Date;

  @Timestamp()
  updatedAt!: Date;
}
