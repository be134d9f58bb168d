import { StartupError } from '../running/settings.js';
import type { SeederOptions } from './seeder.js';

/** Orders by `after` and `before`, then by priority, then by name. */
export function orderSeeders<T extends SeederOptions>(seeders: readonly T[]): T[] {
  checkNames(seeders);
  const waiting = seeders.toSorted(
    (a, b) => (a.priority ?? 50) - (b.priority ?? 50) || a.name.localeCompare(b.name, 'en'),
  );
  const blockerOf = (seeder: T): T | undefined =>
    waiting.find(
      (other) => seeder.after?.includes(other.name) || other.before?.includes(seeder.name),
    );

  const ordered: T[] = [];
  while (waiting.length > 0) {
    const free = waiting.findIndex((seeder) => !blockerOf(seeder));
    if (free < 0) throw cycleError(waiting[0], blockerOf);
    ordered.push(...waiting.splice(free, 1));
  }
  return ordered;
}

function checkNames(seeders: readonly SeederOptions[]): void {
  const names = seeders.map(({ name }) => name);
  for (const [index, { name, after = [], before = [] }] of seeders.entries()) {
    if (names.indexOf(name) !== index) {
      throw new StartupError(`Two seeders are named ${name}. Rename one.`);
    }
    const unknown = [...after, ...before].find((other) => !names.includes(other));
    if (unknown !== undefined) {
      throw new StartupError(
        `The seeder ${name} is ordered against ${unknown}, which is none of: ${names.join(', ')}.`,
      );
    }
  }
}

/** Every waiting seeder has a blocker, so following them from any one leads into a cycle. */
function cycleError<T extends SeederOptions>(
  start: T | undefined,
  blockerOf: (seeder: T) => T | undefined,
): StartupError {
  const path: T[] = [];
  let seeder = start;
  for (; seeder && !path.includes(seeder); seeder = blockerOf(seeder)) path.push(seeder);
  const cycle = [...path.slice(path.findIndex((each) => each === seeder)), seeder];
  const names = cycle.map((each) => each?.name).join(' waits for ');
  return new StartupError(`The seeders form a cycle: ${names}. Remove one after or before.`);
}
