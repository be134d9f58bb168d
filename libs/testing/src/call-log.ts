import {
  type Call,
  differences,
  isTarget,
  matches,
  show,
  showTarget,
  type Target,
  type Wanted,
} from './matching.js';

class FakeAssertionError extends Error {
  override readonly name = 'FakeAssertionError';
  readonly code = 'FAKE_ASSERTION_FAILED';
}

/** The calls of one kind, and the assertions on them. */
export class CallLog {
  calls: Call[] = [];

  constructor(private readonly verb: 'sent' | 'published' | 'enqueued' | 'handled') {}

  list<M>(target: Target<M> | undefined): M[] {
    return this.calls
      .filter((call) => target === undefined || isTarget(call, target))
      .map(({ message }) => message as M);
  }

  assertSome(wanted: Wanted): void {
    if (this.count(wanted) > 0) return;
    this.fail(`Expected ${showWanted(wanted)} to be ${this.verb}, but it was not.`, wanted);
  }

  assertNone(wanted: Wanted): void {
    const count = this.count(wanted);
    if (count === 0) return;
    this.fail(
      `Expected ${showWanted(wanted)} not to be ${this.verb}, but it was, ${times(count)}.`,
    );
  }

  assertTimes(wanted: Wanted, expected: number): void {
    const count = this.count(wanted);
    if (count === expected) return;
    this.fail(
      `Expected ${showWanted(wanted)} to be ${this.verb} ${times(expected)}, but it was ${this.verb} ${times(count)}.`,
      count < expected ? wanted : undefined,
    );
  }

  assertEmpty(): void {
    if (this.calls.length > 0) this.fail(`Expected nothing to be ${this.verb}.`);
  }

  /** Other calls may come between the targets. */
  assertInOrder(targets: readonly Target<unknown>[]): void {
    let found = 0;
    for (const call of this.calls) {
      if (found < targets.length && isTarget(call, targets[found]!)) found++;
    }
    if (found === targets.length) return;
    const names = targets.map(showTarget);
    const after = found > 0 ? ` after ${names[found - 1]}` : '';
    this.fail(
      `Expected ${names.join(', then ')}, but ${names[found]} was not ${this.verb}${after}.`,
    );
  }

  private count(wanted: Wanted): number {
    return this.calls.filter((call) => matches(call, wanted)).length;
  }

  private fail(summary: string, wanted?: Wanted): never {
    const lines = [
      summary,
      this.calls.length > 0 ? `Recorded as ${this.verb}:` : `Nothing was ${this.verb}.`,
    ];
    lines.push(...this.calls.map((call, index) => `  ${index + 1}. ${showCall(call)}`));
    const [nearest] = this.calls
      .map((call, index) => ({
        index,
        reasons: wanted && isTarget(call, wanted.target) ? differences(call, wanted) : [],
      }))
      .filter(({ reasons }) => reasons.length > 0)
      .sort((a, b) => a.reasons.length - b.reasons.length);
    if (nearest)
      lines.push(`Nearest miss: ${nearest.index + 1}, where ${nearest.reasons.join('; ')}.`);
    throw new FakeAssertionError(lines.join('\n'));
  }
}

function showCall({ type, channel, message, options }: Call): string {
  const call = type ? show(message) : `${show(channel)} ${show(message)}`;
  return options && Object.keys(options).length > 0 ? `${call} with ${show(options)}` : call;
}

function showWanted({ target, matcher, options }: Wanted): string {
  const fields = typeof matcher === 'function' ? 'that passes the predicate' : show(matcher);
  return [showTarget(target), matcher !== undefined && fields, options && `with ${show(options)}`]
    .filter(Boolean)
    .join(' ');
}

function times(count: number): string {
  return count === 1 ? 'once' : `${count} times`;
}
