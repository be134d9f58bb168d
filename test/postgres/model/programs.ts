import fc from 'fast-check';
import { A, B, SENDS } from '../orms/app.js';

export const TENANTS = { ax: A, ay: { id: 'a', space: 'y' }, bx: B };

/** The injected client, or the object of the innermost transaction of the ORM's own. */
type Via = 'injected' | 'object';

export type Step =
  | { do: 'write' | 'read' | 'bad sql'; via: Via }
  | { do: 'throw' | 'enqueue' | 'after commit' }
  /** Under a timeout, it waits for that: in a statement, or in code that then goes on. */
  | { do: 'overrun'; where: 'database' | 'code' }
  | { do: 'send'; kind: keyof typeof SENDS; timed: boolean; body: Step[] }
  | { do: 'transaction'; via: Via; body: Step[] }
  | { do: 'scope'; of: keyof typeof TENANTS | 'across'; body: Step[] }
  | { do: 'catch'; body: Step[] }
  /** With `leaves`, the first failure ends the step, and the other branches run on unawaited. */
  | { do: 'parallel'; leaves: boolean; branches: Step[][] };

const via = fc.constantFrom<Via>('injected', 'object');
const sometimes = fc.constantFrom(false, false, false, true);
const step = (name: Step['do'], fields = {}) =>
  fc.record({ do: fc.constant(name), ...fields }, { noNullPrototype: true }) as fc.Arbitrary<Step>;
const weighted = (...choices: [number, fc.Arbitrary<Step>][]) =>
  fc.oneof(...choices.map(([weight, arbitrary]) => ({ weight, arbitrary })));

const write = step('write', { via });
const leaf = weighted(
  [24, write],
  [8, step('read', { via })],
  [2, step('enqueue')],
  [2, step('after commit')],
  [1, step('throw')],
  [1, step('overrun', { where: fc.constantFrom('database', 'code') })],
);
const fault = weighted(
  [5, step('throw')],
  [2, step('bad sql', { via })],
  [1, step('overrun', { where: fc.constantFrom('database', 'code') })],
);
const kind = fc.constantFrom('savepoint', 'savepoint', ...Object.keys(SENDS));
const nested = (body: fc.Arbitrary<Step[]>) =>
  fc.oneof(step('send', { kind, timed: sometimes, body }), step('transaction', { via, body }));

// Most faults come last in a nested part and are caught, so that there is something to undo, and
// the program goes on to show what that has left behind.
function steps(depth: number): fc.Arbitrary<Step[]> {
  if (depth === 0) return fc.array(leaf, { minLength: 1, maxLength: 2 });
  const body = steps(depth - 1);
  const scope = step('scope', { of: fc.constantFrom(...Object.keys(TENANTS), 'across'), body });
  const failing = fc
    .tuple(fc.oneof(body, fc.tuple(scope)), fault)
    .map(([first, last]) => [...first, last]);
  const caught = step('catch', { body: fc.tuple(nested(failing)) });
  const branch = fc.oneof(body, fc.tuple(caught), fc.tuple(write, write, write));
  const branches = fc.array(branch, { minLength: 2, maxLength: 3 });
  const any = weighted(
    [8, leaf],
    [4, nested(body)],
    [5, caught],
    [3, scope],
    [1, step('catch', { body: failing })],
    [5, step('parallel', { leaves: sometimes, branches })],
  );
  return fc.array(any, { minLength: 1, maxLength: 3 });
}

const body = steps(3);
export const programs = fc.oneof(body, fc.tuple(nested(body)), fc.tuple(nested(body)));
