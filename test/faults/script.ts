/** `anywhere` is a kill from outside, at whatever the process happens to be doing. */
export const CRASH_POINTS = ['after-commit', 'before-commit', 'written', 'anywhere'] as const;
export type CrashPoint = (typeof CRASH_POINTS)[number];

export type Request = { id: number } | { point: CrashPoint; skip: number } | 'poison' | 'close';
export type Reply = { id: number; committed: boolean } | 'ready' | 'poisoned';

/** The second has a new subscriber, a new version of the event, and another time for the schedule. */
export type Release = 1 | 2;
export const cronOf = (release: Release): string => `0 ${7 + release} 29 2 *`;
export const POISON_ATTEMPTS = 2;

/** Writes through the ORM, in the open transaction and the context's tenant. */
export interface Rows {
  addOrder(id: number): Promise<unknown>;
  addEffect(orderId: number): Promise<unknown>;
}
export const ROWS = Symbol('Rows');

export interface Fault {
  /** How many commands have been sent when it strikes. */
  at: number;
  /** `poison` is a job that kills each worker that runs it, and `silence` hits open connections. */
  target: 'producer' | 'worker' | 'postgres' | 'deploy' | 'poison' | 'silence';
  point: CrashPoint;
  /** Picks the victim, and how many times it passes the point unharmed. */
  dice: number;
}

export const rollsBack = (id: number): boolean => id % 20 === 7;
export const failsOnce = (id: number): boolean => id % 50 === 3;
export const tenantOf = (id: number): string => `tenant-${id % 5}`;

/** `kills` for producers, as many for workers, and one of each of the `others`. */
export function planFaults(
  seed: number,
  commands: number,
  kills: number,
  others: readonly Fault['target'][],
): Fault[] {
  let state = seed;
  const below = (limit: number): number => {
    state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0;
    return Math.floor((state / 2 ** 32) * limit);
  };
  const fault = (target: Fault['target'], index: number): Fault => ({
    at: 1 + below(commands * 0.9),
    target,
    point: CRASH_POINTS[index % CRASH_POINTS.length]!,
    dice: below(6),
  });
  return [
    ...Array.from({ length: kills }, (_, index) => fault('producer', index + 1)),
    ...Array.from({ length: kills }, (_, index) => fault('worker', index)),
    ...others.map((target) => fault(target, 0)),
  ].sort((a, b) => a.at - b.at);
}
