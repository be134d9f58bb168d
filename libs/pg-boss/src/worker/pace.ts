const WINDOW_MS = 100;
const MAX_AHEAD = 250;

/** Tells how many jobs a queue is about to start, from how many it has just finished. */
export class Pace {
  private window = 0;
  private current = 0;
  private previous = 0;

  finished(): void {
    this.advance();
    this.current++;
  }

  /** The jobs of the next 100 ms. None, unless they are so quick that claiming would hold them up. */
  get ahead(): number {
    this.advance();
    const recent = Math.max(this.previous, this.current);
    return recent < 10 ? 0 : Math.min(MAX_AHEAD, recent);
  }

  private advance(): void {
    const window = Math.floor(performance.now() / WINDOW_MS);
    if (window === this.window) return;
    this.previous = window === this.window + 1 ? this.current : 0;
    this.current = 0;
    this.window = window;
  }
}
