import { currentTrail, type Trail } from './by-hand.js';
import { isWithin, type Level } from './level.js';

/** Notes who has worked since a point that the app may roll back to by hand. */
export class Watch {
  sawOtherCode = false;
  sawOtherClient = false;
  isEnded = false;

  constructor(
    readonly level: Level,
    readonly client: object | undefined,
  ) {
    const trail = currentTrail();
    if (trail?.steps) trail.watches.add(this);
  }

  get isOver(): boolean {
    return this.isEnded || this.level.isOver;
  }

  /** Whether the calling code has set that point. */
  get isOwn(): boolean {
    return currentTrail()?.watches.has(this) ?? false;
  }

  /**
   * Whether a rollback by the calling code undoes the work of others. Where a library has awaited
   * the beginning in that code's place, only the client tells whose work it is.
   */
  get isShared(): boolean {
    return this.isOwn ? this.sawOtherCode : this.sawOtherClient;
  }
}

/** The watches of one line. */
export class Watches {
  private readonly open = new Set<Watch>();

  add(level: Level, client: object | undefined): Watch {
    const watch = new Watch(level, client);
    this.open.add(watch);
    return watch;
  }

  /** Notes work of the calling code that is no statement. */
  seeCaller(level?: Level): void {
    this.see(level, currentTrail());
  }

  /** Notes work in `level`. With none, it is a use of the unit of work, which all levels share. */
  see(level: Level | undefined, trail: Trail | undefined, client?: object): void {
    for (const watch of this.open) {
      if (watch.isOver) this.open.delete(watch);
      if (trail?.watches.has(watch) || (level && !isWithin(level, watch.level))) continue;
      watch.sawOtherCode = true;
      if (level && client !== watch.client) watch.sawOtherClient = true;
    }
  }
}
