const MIN_WINDOW_MS = 100;
/** Well short of when a held job is handed back. */
const MAX_WINDOW_MS = 300;
/** Each start waits its turn for a round trip, so a fixed window would never fill on a distant database. */
const ROUND_TRIPS_IN_WINDOW = 20;
const MIN_AHEAD = 10;
const MAX_AHEAD = 250;

/** Tells how many jobs a queue is about to start, from how many it has just finished. */
export class Pace {
  private readonly finishedAt: number[] = [];
  private roundTrip = 0;

  finished(now = performance.now()): void {
    if (this.finishedAt.push(now) > MAX_AHEAD) this.finishedAt.shift();
  }

  claimTook(ms: number): void {
    this.roundTrip += (ms - this.roundTrip) / 4;
  }

  /** The jobs of the next window. None, unless they are so quick that claiming would hold them up. */
  ahead(now = performance.now()): number {
    const { finishedAt } = this;
    const window = Math.max(MIN_WINDOW_MS, this.roundTrip * ROUND_TRIPS_IN_WINDOW);
    const since = now - Math.min(MAX_WINDOW_MS, window);
    while (finishedAt.length > 0 && finishedAt[0]! < since) finishedAt.shift();
    return finishedAt.length < MIN_AHEAD ? 0 : finishedAt.length;
  }
}
