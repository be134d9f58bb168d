import type { PgBoss } from 'pg-boss';
import { DAY } from '../options/option-rules.js';

/** Less than a year, so that a cron expression of a day and a month names one instant. */
const HORIZON = 360 * DAY;

/**
 * The instants at which to make up for ticks whose local time does not exist, as the clocks go
 * forward over it. pg-boss sends nothing for those. Each change gets one, at the instant that its
 * first skipped tick would have had without the change, unless a regular tick falls there.
 */
export function skippedTicks(
  boss: Pick<PgBoss, 'previewSchedule'>,
  cron: string,
  timeZone: string,
  from: number,
): Date[] {
  // Local times are written as if they were UTC, where none is skipped.
  const firstTickFrom = (local: number): number =>
    boss.previewSchedule(cron, { from: new Date(local - 1), count: 1 })[0]?.getTime() ?? Infinity;

  return forwardChanges(timeZone, from).flatMap(({ at, offset, gap }) => {
    const tick = firstTickFrom(at + offset);
    const skipped = tick < at + offset + gap && firstTickFrom(tick + gap) !== tick + gap;
    return skipped ? new Date(tick - offset) : [];
  });
}

/** A cron expression, in UTC, for that instant of each year. */
export function cronAt(instant: Date): string {
  const time = [instant.getUTCSeconds(), instant.getUTCMinutes(), instant.getUTCHours()];
  return [...time, instant.getUTCDate(), instant.getUTCMonth() + 1, '*'].join(' ');
}

/** When the clocks go forward, with the offset from UTC before it, and how far they go. */
function forwardChanges(
  timeZone: string,
  from: number,
): { at: number; offset: number; gap: number }[] {
  const offsetAt = offsetsIn(timeZone);
  const changes = [];
  for (let day = from; day < from + HORIZON; day += DAY) {
    const offset = offsetAt(day);
    const gap = offsetAt(day + DAY) - offset;
    if (gap <= 0) continue;
    let [before, at] = [day, day + DAY];
    while (at - before > 1) {
      const middle = Math.floor((before + at) / 2);
      if (offsetAt(middle) === offset) before = middle;
      else at = middle;
    }
    changes.push({ at, offset, gap });
  }
  return changes;
}

function offsetsIn(timeZone: string): (instant: number) => number {
  // pg-boss also takes a fixed offset, such as UTC+2, which Intl does not.
  if (/^(utc|gmt)([+-].+)?$/i.test(timeZone)) return () => 0;
  const format = new Intl.DateTimeFormat('en-US', {
    timeZone: /^(local|system|default)$/i.test(timeZone) ? undefined : timeZone,
    timeZoneName: 'longOffset',
  });
  return (instant) => {
    const [, sign, hours = 0, minutes = 0] =
      /GMT([+-])(\d+):(\d+)/.exec(format.format(instant)) ?? [];
    return (sign === '-' ? -1 : 1) * (Number(hours) * 60 + Number(minutes)) * 60_000;
  };
}
