import { BigIntType, type Opt } from '@mikro-orm/core';
import { Entity, Index, PrimaryKey, Property, Unique } from '@mikro-orm/decorators/legacy';
import { TenantScoped } from 'nestjs-mediator/mikro-orm';
import { BelongsTo, Id } from '../../platform/orm/columns.js';
import { Workspace } from '../workspaces/workspace.entity.js';

export const NOTHING_YET = { version: 0, projects: 0, documents: 0 } as const;

/** A workspace's totals. Whoever writes its read model locks this row first. */
@Entity()
@TenantScoped({ property: 'workspaceId' })
@Unique({ properties: ['workspaceId'] })
export class Dashboard {
  @Id()
  id!: Opt<string>;

  @BelongsTo(() => Workspace)
  workspaceId!: Opt<string>;

  /** The newest change that has been applied. */
  @Property({ type: new BigIntType('number') })
  version!: number;

  @Property({ type: 'integer' })
  projects!: number;

  @Property({ type: 'integer' })
  documents!: number;
}

/** A project, with what it would take a join and a count to learn. */
@Entity()
@TenantScoped({ property: 'workspaceId' })
@Index({ properties: ['workspaceId', 'documents', 'id'] })
export class DashboardProject {
  /** The project's id. It is no foreign key: this row goes when the event arrives. */
  @PrimaryKey({ type: 'uuid' })
  id!: string;

  @BelongsTo(() => Workspace)
  workspaceId!: Opt<string>;

  @Property({ type: 'text' })
  name!: string;

  @Property({ type: 'integer' })
  documents!: number;
}

/** A committed write that the read model does not show yet. */
@Entity()
@TenantScoped({ property: 'workspaceId' })
@Index({ properties: ['workspaceId', 'version'] })
export class DashboardChange {
  /** From a sequence, so that writers do not wait for one another. */
  @PrimaryKey({ type: new BigIntType('number'), autoincrement: true })
  version!: Opt<number>;

  @BelongsTo(() => Workspace)
  workspaceId!: Opt<string>;

  /** Null for a rebuild. */
  @Property({ type: 'uuid', nullable: true })
  projectId!: string | null;
}
