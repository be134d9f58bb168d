/** What a line needs to know of a transaction or savepoint. */
export interface Level {
  readonly parent: Level | undefined;
  /** Whether all of its code runs in its context, so that none of it can be among the waiting. */
  readonly isEnclosed: boolean;
  /** Set when a statement of somebody else's has run inside it. */
  hasGuests: boolean;
  readonly isOver: boolean;
}

export function isWithin(level: Level | undefined, outer: Level): boolean {
  while (level && level !== outer) level = level.parent;
  return level !== undefined;
}
