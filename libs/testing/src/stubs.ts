import { type Call, isTarget, matches, show, showTarget, type Wanted } from './matching.js';

/** A stream query can be stubbed with a plain array. */
export type StubResult<R> = R extends AsyncIterable<infer Item> ? R | Iterable<Item> : R;

/** Says how the fake answers the messages that `when` picked. */
export interface Stub<M, R> {
  returns(result: StubResult<R> | Promise<StubResult<R>>): void;
  throws(error: unknown): void;
  calls(answer: (message: M) => StubResult<R> | Promise<StubResult<R>>): void;
}

type Answer = (message: never) => unknown;

export class MissingStubError extends Error {
  override readonly name = 'MissingStubError';
  readonly code = 'MISSING_STUB';
}

export class Stubs {
  private stubs: { wanted: Wanted; answer: Answer }[] = [];

  add<M, R>(wanted: Wanted): Stub<M, R> {
    const calls = (answer: Answer): void => void this.stubs.push({ wanted, answer });
    return {
      calls,
      returns: (result) => calls(() => result),
      throws: (error) => calls(() => Promise.reject(error)),
    };
  }

  /** The latest stub that matches wins, so that a test can override its set-up. */
  find(call: Call): (() => unknown) | undefined {
    const stub = this.stubs.findLast(({ wanted }) => matches(call, wanted));
    return stub && (() => stub.answer(call.message as never));
  }

  missing(call: Call): MissingStubError {
    const name = showTarget(call.type ?? call.channel!);
    const cause = this.stubs.some(({ wanted }) => isTarget(call, wanted.target))
      ? `no stub's matcher fits ${show(call.message)}`
      : 'it has no stub';
    return new MissingStubError(
      `${name} was sent, but ${cause}. Add fake.when(${name}).returns(…).`,
    );
  }

  clear(): void {
    this.stubs = [];
  }
}
