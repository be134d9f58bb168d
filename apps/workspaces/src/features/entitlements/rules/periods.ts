const DAY = 86_400_000;

/** When a feature's usage starts again from nothing. */
export type Reset = { kind: 'never' } | { kind: 'monthly' } | { kind: 'rolling'; days: number };

/** One billing month. It includes its start and excludes its end. */
export interface Cycle {
  start: Date;
  end: Date;
}

/** The anchor of calendar months, for whoever has no package. */
export const CALENDAR_ANCHOR: Date = new Date(0);

/** The billing month that holds `now`, in UTC. A month too short for the anchor uses its last day. */
export function cycleAt(anchor: Date, now: Date): Cycle {
  const years = now.getUTCFullYear() - anchor.getUTCFullYear();
  let months = years * 12 + now.getUTCMonth() - anchor.getUTCMonth();
  if (monthsAfter(anchor, months) > now) months -= 1;
  return { start: monthsAfter(anchor, months), end: monthsAfter(anchor, months + 1) };
}

/** The first instant whose usage still counts, or null when all of it does. */
export function windowStart(reset: Reset, cycle: Cycle, now: Date): Date | null {
  switch (reset.kind) {
    case 'never':
      return null;
    case 'monthly':
      return cycle.start;
    case 'rolling':
      // Usage that is exactly as old as the window has left it.
      return new Date(now.getTime() - reset.days * DAY + 1);
  }
}

// Always counted from the anchor: stepping month by month would stay on the 28th after February.
function monthsAfter(anchor: Date, months: number): Date {
  const date = new Date(anchor);
  date.setUTCMonth(anchor.getUTCMonth() + months + 1, 0);
  date.setUTCDate(Math.min(anchor.getUTCDate(), date.getUTCDate()));
  return date;
}
