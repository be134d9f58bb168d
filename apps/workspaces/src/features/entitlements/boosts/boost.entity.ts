import type { Opt } from '@mikro-orm/core';
import { Entity, Index, Property } from '@mikro-orm/decorators/legacy';
import { TenantScoped } from 'nestjs-mediator/mikro-orm';
import { BelongsTo, Id, Timestamp } from '../../../platform/orm/columns.js';
import { LogsActivity } from '../../activity/logs-activity.js';
import { Workspace } from '../../workspaces/workspace.entity.js';
import type { BoostKind } from '../rules/allowance.js';

/** Something extra for a workspace's pool, on top of its packages. */
@Entity()
@TenantScoped({ property: 'workspaceId' })
@LogsActivity('boost', ['feature', 'kind', 'amount', 'expiresAt', 'ended'])
@Index({ properties: ['workspaceId', 'createdAt', 'id'] })
export class Boost {
  @Id()
  id!: Opt<string>;

  @BelongsTo(() => Workspace)
  workspaceId!: Opt<string>;

  @Property({ type: 'text' })
  feature!: string;

  @Property({ type: 'text' })
  kind!: BoostKind;

  /** Set for the kind `add`. */
  @Property({ type: 'integer', nullable: true })
  amount!: number | null;

  @Timestamp({ nullable: true })
  expiresAt!: Date | null;

  /** Whether its end has been announced. It stops counting at `expiresAt` either way. */
  @Property({ type: 'boolean' })
  ended!: boolean;

  @Timestamp()
  createdAt!: Date;
}
