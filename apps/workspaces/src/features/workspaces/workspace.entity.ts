import type { Opt } from '@mikro-orm/core';
import { Entity, Property } from '@mikro-orm/decorators/legacy';
import { Id, Timestamp } from '../../platform/orm/columns.js';

/** The tenant itself. Handlers reach theirs through `CurrentWorkspace`. */
@Entity()
export class Workspace {
  @Id()
  id!: Opt<string>;

  @Property({ type: 'text' })
  name!: string;

  @Property({ type: 'boolean' })
  personal!: boolean;

  @Timestamp()
  createdAt!: Date;
}
