export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

/** The app's one source of time. Tests provide a subclass that they can move. */
export class Clock {
  now(): Date {
    return new Date();
  }
}
