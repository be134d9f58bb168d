import { PrimaryKeyProp } from '@mikro-orm/core';
import { Entity, ManyToOne, PrimaryKey, Property } from '@mikro-orm/decorators/legacy';
import type { FeatureType } from '../rules/allowance.js';
import type { Reset } from '../rules/periods.js';

/** Something that a package can include. The catalogue is the same for every workspace. */
@Entity()
export class Feature {
  [PrimaryKeyProp]?: 'code';

  @PrimaryKey({ type: 'text' })
  code!: string;

  @Property({ type: 'text' })
  name!: string;

  @Property({ type: 'text' })
  category!: string;

  @Property({ type: 'text' })
  type!: FeatureType;

  @Property({ type: 'json' })
  reset!: Reset;

  /** For things that belong to no namespace: a namespace's own packages do not apply. */
  @Property({ type: 'boolean' })
  workspaceWide!: boolean;

  /** A child draws on its parent's limit, reset and usage. */
  @ManyToOne(() => Feature, { nullable: true })
  parent!: Feature | null;
}
