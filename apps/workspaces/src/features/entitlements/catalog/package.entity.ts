import { PrimaryKeyProp } from '@mikro-orm/core';
import { Entity, PrimaryKey, Property } from '@mikro-orm/decorators/legacy';
import type { Limits } from '../rules/allowance.js';

/** A plan or an add-on, as it is on offer. */
@Entity()
export class Package {
  [PrimaryKeyProp]?: 'code';

  @PrimaryKey({ type: 'text' })
  code!: string;

  @Property({ type: 'text' })
  name!: string;

  /** A holder has one base package at a time, and any number of others. */
  @Property({ type: 'boolean' })
  base!: boolean;

  @Property({ type: 'json' })
  limits!: Limits;
}
