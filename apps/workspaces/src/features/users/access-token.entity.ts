import type { Opt } from '@mikro-orm/core';
import { Entity, Index, Property, Unique } from '@mikro-orm/decorators/legacy';
import { BelongsTo, Id, Timestamp } from '../../platform/orm/columns.js';
import { User } from './user.entity.js';

@Entity()
@Index({ properties: ['userId', 'createdAt', 'id'] })
export class AccessToken {
  @Id()
  id!: Opt<string>;

  @BelongsTo(() => User)
  userId!: string;

  @Property({ type: 'text' })
  name!: string;

  @Property({ type: 'text', hidden: true })
  @Unique()
  hash!: string;

  @Timestamp()
  createdAt!: Date;
}
