import { ApiProperty } from '@nestjs/swagger';
import type { BoostActivated } from '../events.js';
import { BOOST_KINDS, type BoostKind, lastsAt } from '../rules/allowance.js';
import type { Boost } from './boost.entity.js';

export class BoostView {
  @ApiProperty({ format: 'uuid' })
  id!: string;

  @ApiProperty({ example: 'projects.count' })
  feature!: string;

  @ApiProperty({ type: String, enum: BOOST_KINDS })
  kind!: BoostKind;

  @ApiProperty({ type: 'integer', nullable: true })
  amount!: number | null;

  @ApiProperty({ type: Date, nullable: true })
  expiresAt!: Date | null;

  @ApiProperty()
  active!: boolean;

  @ApiProperty()
  createdAt!: Date;
}

export function detailsOf(boost: Boost): BoostActivated['details'] {
  const { id, feature, kind, amount, expiresAt } = boost;
  return { id, feature, kind, amount, expiresAt };
}

export function toBoostView(boost: Boost, now: Date): BoostView {
  return { ...detailsOf(boost), active: lastsAt(boost, now), createdAt: boost.createdAt };
}
