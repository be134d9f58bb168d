import { BigIntType, type Opt } from '@mikro-orm/core';
import { Entity, Index, PrimaryKey, Property, Unique } from '@mikro-orm/decorators/legacy';
import { TenantScoped } from 'nestjs-mediator/mikro-orm';
import { BelongsTo, Id, Timestamp } from '../../../platform/orm/columns.js';
import { Workspace } from '../../workspaces/workspace.entity.js';
import type { Alerts } from '../rules/verdict.js';

/** All that one holder has used of one pool. Whoever changes that locks this row first. */
@Entity()
@TenantScoped({ property: 'workspaceId' })
@Unique({ properties: ['workspaceId', 'holderId', 'pool'] })
export class UsageMeter {
  @Id()
  id!: Opt<string>;

  @BelongsTo(() => Workspace)
  workspaceId!: Opt<string>;

  /** The id of the namespace that has a pool of its own, or else of the workspace. */
  @Property({ type: 'uuid' })
  holderId!: string;

  @Property({ type: 'text' })
  pool!: string;

  @Property({ type: new BigIntType('number') })
  total!: number;

  @Property({ type: 'json' })
  alerts!: Alerts;

  /** The time of the last record. */
  @Timestamp()
  updatedAt!: Date;
}

/** One use, or with a negative quantity one release. */
@Entity()
@TenantScoped({ property: 'workspaceId' })
@Index({ properties: ['meterId', 'createdAt', 'id'] })
@Index({ properties: ['workspaceId'] })
export class UsageRecord {
  /** Orders the records of one instant. */
  @PrimaryKey({ type: new BigIntType('number'), autoincrement: true })
  id!: Opt<number>;

  @BelongsTo(() => Workspace)
  workspaceId!: Opt<string>;

  @BelongsTo(() => UsageMeter)
  meterId!: string;

  /** The pool itself, or the child that drew on it. */
  @Property({ type: 'text' })
  feature!: string;

  @Property({ type: 'integer' })
  quantity!: number;

  /** The meter's total after this record. The usage in any window is a difference of two totals. */
  @Property({ type: new BigIntType('number') })
  total!: number;

  @Property({ type: 'text', nullable: true })
  actorId!: string | null;

  @Timestamp()
  createdAt!: Date;
}
