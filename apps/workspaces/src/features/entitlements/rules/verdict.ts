import type { Allowance } from './allowance.js';

export const REFUSALS = ['not_included', 'suspended', 'limit_reached'] as const;
export type Refusal = (typeof REFUSALS)[number];

const THRESHOLDS = [80, 90, 100] as const;
export type Threshold = (typeof THRESHOLDS)[number];

/** When each threshold was last announced, in milliseconds since the epoch. */
export type Alerts = Partial<Record<Threshold, number>>;

export interface Verdict {
  allowed: boolean;
  unlimited: boolean;
  limit: number | null;
  used: number;
  remaining: number | null;
  percentage: number | null;
  nearLimit: boolean;
  reason: Refusal | null;
}

/** Whether `quantity` more fits. The figures describe the usage before it. */
export function judge(
  { access, limit }: Pick<Allowance, 'access' | 'limit'>,
  used: number,
  quantity: number,
): Verdict {
  const overLimit = used + quantity > limit ? 'limit_reached' : null;
  const reason = access === 'granted' ? overLimit : access;
  const unlimited = limit === Infinity;
  const measurable = !unlimited && limit > 0;
  return {
    allowed: reason === null,
    unlimited,
    limit: unlimited ? null : limit,
    used,
    remaining: unlimited ? null : Math.max(0, limit - used),
    percentage: measurable ? Math.floor((used * 1000) / limit) / 10 : null,
    nearLimit: measurable && used * 100 > limit * 80,
    reason,
  };
}

/** The thresholds that `used` has reached and that nobody heard of in this period, lowest first. */
export function dueThresholds(
  used: number,
  limit: number,
  alerts: Alerts,
  periodStart: Date,
): Threshold[] {
  return THRESHOLDS.filter(
    (threshold) =>
      used * 100 >= limit * threshold && (alerts[threshold] ?? -Infinity) < periodStart.getTime(),
  );
}
