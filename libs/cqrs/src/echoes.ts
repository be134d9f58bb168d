const MAX_WAITING = 10_000;
const MAX_WAIT = 60_000;

interface Echo {
  event: object;
  until: number;
  fingerprint?: string | undefined;
}

/**
 * Recognises the events that the bridge handed to a bus's publisher when they come back on the bus.
 * A publisher may return the same object at once, a copy from a broker later, or nothing.
 */
export class Echoes {
  /** Oldest first. */
  private readonly waiting: Echo[] = [];

  expect(event: object): void {
    this.forgetOld();
    if (this.waiting.length === MAX_WAITING) this.waiting.shift();
    this.waiting.push({ event, until: Date.now() + MAX_WAIT });
  }

  /** Whether `arrived` is an expected event or a copy of one. Each is recognised once. */
  take(arrived: unknown): boolean {
    this.forgetOld();
    const { waiting } = this;
    if (waiting.length === 0) return false;
    let index = waiting.findLastIndex(({ event }) => event === arrived);
    const wanted = index < 0 ? fingerprintOf(arrived) : undefined;
    if (wanted !== undefined) {
      index = waiting.findIndex(
        (echo) => (echo.fingerprint ??= fingerprintOf(echo.event)) === wanted,
      );
    }
    return index >= 0 && waiting.splice(index, 1).length > 0;
  }

  private forgetOld(): void {
    while (this.waiting[0] && this.waiting[0].until < Date.now()) this.waiting.shift();
  }
}

/** The class name and JSON of an event, whatever the order of its keys. */
function fingerprintOf(event: unknown): string | undefined {
  try {
    const json: unknown = JSON.parse(
      JSON.stringify(event, (_key, value: unknown) =>
        typeof value === 'bigint' ? String(value) : value,
      ),
    );
    return (event as object).constructor.name + JSON.stringify(json, inKeyOrder);
  } catch {
    // What has no JSON is known by its identity alone.
    return undefined;
  }
}

function inKeyOrder(_key: string, value: unknown): unknown {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
  return Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)));
}
