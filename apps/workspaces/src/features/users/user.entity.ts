import type { Opt } from '@mikro-orm/core';
import { Entity, Property, Unique } from '@mikro-orm/decorators/legacy';
import { BelongsTo, Id, Timestamp } from '../../platform/orm/columns.js';
import { Workspace } from '../workspaces/workspace.entity.js';

@Entity({ tableName: 'account' })
export class User {
  @Id()
  id!: Opt<string>;

  /** In lower case. */
  @Property({ type: 'text' })
  @Unique({ name: 'account_email_taken' })
  email!: string;

  @Property({ type: 'text' })
  name!: string;

  /** Null only while the user is being registered. */
  @BelongsTo(() => Workspace, { nullable: true, deleteRule: 'no action' })
  personalWorkspaceId!: string | null;

  /** Serves requests that name no workspace. With none, the personal one does. */
  @BelongsTo(() => Workspace, { nullable: true, deleteRule: 'set null' })
  defaultWorkspaceId!: string | null;

  @Timestamp()
  createdAt!: Date;
}
