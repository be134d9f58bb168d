import type {} from 'expect';
import type { Class, EnqueueOptions } from 'nestjs-mediator';
import { type Matcher, MediatorFake } from 'nestjs-mediator/testing';

/** The matchers that importing this entry adds to `expect(fake)`. */
export interface MediatorMatchers<R> {
  toHaveSent<M>(target: Class<M> | string, matcher?: NoInfer<Matcher<M>>): R;
  toHavePublished<M>(target: Class<M> | string, matcher?: NoInfer<Matcher<M>>): R;
  toHaveHandled<M>(target: Class<M> | string, matcher?: NoInfer<Matcher<M>>): R;
  toHaveEnqueued<M>(
    target: Class<M> | string,
    matcher?: NoInfer<Matcher<M>>,
    options?: EnqueueOptions,
  ): R;
}

declare global {
  namespace jest {
    interface Matchers<R> extends MediatorMatchers<R> {}
  }
}

// The types behind `import { expect } from '@jest/globals'`.
declare module 'expect' {
  interface Matchers<R> extends MediatorMatchers<R> {}
}

type JestMatcher = (
  this: { isNot?: boolean },
  fake: unknown,
  target: Class | string,
  matcher?: Matcher<unknown>,
  options?: EnqueueOptions,
) => { pass: boolean; message: () => string };

function matcherFor(kind: 'Sent' | 'Published' | 'Enqueued' | 'Handled'): JestMatcher {
  return function (fake, target, matcher, options) {
    if (!(fake instanceof MediatorFake)) {
      throw new TypeError(
        `toHave${kind}() needs a MediatorFake. Write expect(fake).toHave${kind}(…).`,
      );
    }
    const isNot = this.isNot === true;
    try {
      fake[isNot ? (`assertNot${kind}` as const) : (`assert${kind}` as const)](
        target,
        matcher,
        options,
      );
      return { pass: !isNot, message: () => '' };
    } catch (error) {
      if ((error as { code?: string } | undefined)?.code !== 'FAKE_ASSERTION_FAILED') throw error;
      return { pass: isNot, message: () => (error as Error).message };
    }
  };
}

/** For `expect.extend`, where the test runner has no global `expect`. */
export const mediatorMatchers: Record<keyof MediatorMatchers<void>, JestMatcher> = {
  toHaveSent: matcherFor('Sent'),
  toHavePublished: matcherFor('Published'),
  toHaveEnqueued: matcherFor('Enqueued'),
  toHaveHandled: matcherFor('Handled'),
};

(globalThis as { expect?: { extend(matchers: object): void } }).expect?.extend(mediatorMatchers);
