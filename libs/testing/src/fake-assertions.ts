import { type EnqueueOptions, Mediator } from 'nestjs-mediator';
import { CallLog } from './call-log.js';
import { type Matcher, type Target, want } from './matching.js';

/** The half of `MediatorFake` that tells what was dispatched. */
export abstract class FakeAssertions extends Mediator {
  /** @internal */
  protected readonly logs = {
    sent: new CallLog('sent'),
    published: new CallLog('published'),
    enqueued: new CallLog('enqueued'),
    handled: new CallLog('handled'),
  };

  /** @internal Only a spy runs handlers. */
  protected isSpy = false;

  /** The messages sent, streamed or sent in the background, oldest first. */
  sent<M = unknown>(target?: Target<M>): M[] {
    return this.logs.sent.list(target);
  }

  /** The events published, oldest first. */
  published<M = unknown>(target?: Target<M>): M[] {
    return this.logs.published.list(target);
  }

  /** The commands enqueued, oldest first. */
  enqueued<M = unknown>(target?: Target<M>): M[] {
    return this.logs.enqueued.list(target);
  }

  assertSent<M>(target: Target<M>, matcher?: NoInfer<Matcher<M>>): void {
    this.logs.sent.assertSome(want(target, matcher));
  }

  assertSentTimes<M>(target: Target<M>, times: number, matcher?: NoInfer<Matcher<M>>): void {
    this.logs.sent.assertTimes(want(target, matcher), times);
  }

  assertNotSent<M>(target: Target<M>, matcher?: NoInfer<Matcher<M>>): void {
    this.logs.sent.assertNone(want(target, matcher));
  }

  assertNothingSent(): void {
    this.logs.sent.assertEmpty();
  }

  /** Other messages may come between these. */
  assertSentInOrder(...targets: Target<unknown>[]): void {
    this.logs.sent.assertInOrder(targets.map((target) => want(target).target));
  }

  assertPublished<M>(target: Target<M>, matcher?: NoInfer<Matcher<M>>): void {
    this.logs.published.assertSome(want(target, matcher));
  }

  assertPublishedTimes<M>(target: Target<M>, times: number, matcher?: NoInfer<Matcher<M>>): void {
    this.logs.published.assertTimes(want(target, matcher), times);
  }

  assertNotPublished<M>(target: Target<M>, matcher?: NoInfer<Matcher<M>>): void {
    this.logs.published.assertNone(want(target, matcher));
  }

  assertNothingPublished(): void {
    this.logs.published.assertEmpty();
  }

  /** `options` are compared with those given to `enqueue`, such as `queue` and `delay`. */
  assertEnqueued<M>(
    target: Target<M>,
    matcher?: NoInfer<Matcher<M>>,
    options?: EnqueueOptions,
  ): void {
    this.logs.enqueued.assertSome(want(target, matcher, options));
  }

  assertEnqueuedTimes<M>(
    target: Target<M>,
    times: number,
    matcher?: NoInfer<Matcher<M>>,
    options?: EnqueueOptions,
  ): void {
    this.logs.enqueued.assertTimes(want(target, matcher, options), times);
  }

  assertNotEnqueued<M>(
    target: Target<M>,
    matcher?: NoInfer<Matcher<M>>,
    options?: EnqueueOptions,
  ): void {
    this.logs.enqueued.assertNone(want(target, matcher, options));
  }

  assertNothingEnqueued(): void {
    this.logs.enqueued.assertEmpty();
  }

  /** For a spy: the messages for which a handler ran to success, on any entry, as they finished. */
  handled<M = unknown>(target?: Target<M>): M[] {
    return this.#handled.list(target);
  }

  assertHandled<M>(target: Target<M>, matcher?: NoInfer<Matcher<M>>): void {
    this.#handled.assertSome(want(target, matcher));
  }

  /** An event counts once for each subscriber. */
  assertHandledTimes<M>(target: Target<M>, times: number, matcher?: NoInfer<Matcher<M>>): void {
    this.#handled.assertTimes(want(target, matcher), times);
  }

  assertNotHandled<M>(target: Target<M>, matcher?: NoInfer<Matcher<M>>): void {
    this.#handled.assertNone(want(target, matcher));
  }

  get #handled(): CallLog {
    if (this.isSpy) return this.logs.handled;
    throw new TypeError(
      'A plain MediatorFake runs no handler. Use MediatorFake.spyOn(app), or assert on what was sent.',
    );
  }
}
