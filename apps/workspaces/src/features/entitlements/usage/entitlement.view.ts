import { ApiProperty } from '@nestjs/swagger';
import { FEATURE_TYPES, type FeatureType } from '../rules/allowance.js';
import { judge, type Refusal, REFUSALS, type Verdict } from '../rules/verdict.js';
import type { Standing } from './standings.js';

export class EntitlementView implements Verdict {
  @ApiProperty({ example: 'projects.count' })
  feature!: string;

  @ApiProperty()
  name!: string;

  @ApiProperty({ type: String, enum: FEATURE_TYPES })
  type!: FeatureType;

  @ApiProperty({ description: 'The feature whose limit applies: its parent, or itself.' })
  pool!: string;

  @ApiProperty({ type: String, enum: ['workspace', 'namespace'], description: 'Whose pool it is.' })
  heldBy!: 'workspace' | 'namespace';

  @ApiProperty()
  allowed!: boolean;

  @ApiProperty()
  unlimited!: boolean;

  @ApiProperty({ type: 'integer', nullable: true })
  limit!: number | null;

  @ApiProperty({ type: 'integer' })
  used!: number;

  @ApiProperty({ type: 'integer', nullable: true })
  remaining!: number | null;

  @ApiProperty({ type: Number, nullable: true })
  percentage!: number | null;

  @ApiProperty({ description: 'Over 80% is used.' })
  nearLimit!: boolean;

  @ApiProperty({ type: String, enum: REFUSALS, nullable: true })
  reason!: Refusal | null;

  @ApiProperty({ type: Date, nullable: true, description: 'Set for a monthly feature.' })
  resetsAt!: Date | null;
}

/** `allowed` tells whether `quantity` more would fit. */
export function toEntitlementView(
  { feature, pool, allowance, cycle }: Standing,
  used: number,
  quantity: number,
): EntitlementView {
  return {
    feature: feature.code,
    name: feature.name,
    type: pool.type,
    pool: pool.code,
    heldBy: allowance.namespaceId === null ? 'workspace' : 'namespace',
    ...judge(allowance, used, quantity),
    resetsAt: pool.reset.kind === 'monthly' ? cycle.end : null,
  };
}
