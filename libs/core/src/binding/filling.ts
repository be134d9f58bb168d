import type { Data } from './class-layout.js';
import { underBothNames } from './sent-data.js';
import type { ObjectShape } from './shape.js';
import { noteDefaults } from './unsent-defaults.js';

/** An object that is being filled. */
export interface Filling {
  readonly plan: ObjectShape;
  readonly target: Data;
  /** All the data that was sent for it. */
  readonly owner: Data;
  /** The restored defaults that nothing has replaced. */
  readonly unsent: Map<string, unknown> | undefined;
}

export function startFilling(plan: ObjectShape, sent: Data): Filling {
  const target = plan.create();
  const unsent = plan.restored && noteDefaults(target, plan.restored);
  return { plan, target, owner: underBothNames(plan, sent), unsent };
}

/** Stands for a sent value that a transform has made `undefined`. It replaces the default too. */
export const CLEARED = Symbol('cleared');

export function put({ target, unsent }: Filling, key: string, value: unknown): void {
  if (value === undefined) return;
  if (value !== CLEARED) target[key] = value;
  // Not deleted: a stored job that lacks the field would get the default back.
  else if (target[key] !== undefined) target[key] = undefined;
  unsent?.delete(key);
}
