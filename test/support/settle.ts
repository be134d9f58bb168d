import { type AdvanceOptions, MediatorFake } from 'nestjs-mediator/testing';

type App = Parameters<typeof MediatorFake.spyOn>[0];

/** An app has one spy at a time. */
let turn: Promise<unknown> = Promise.resolve();

/** `spy.advance` for a test that needs nothing else of a spy, with time for a loaded machine. */
export function advance(app: App, ms: number, options?: AdvanceOptions) {
  const done = turn.then(() => advanceAlone(app, ms, options));
  turn = done.catch(() => undefined);
  return done;
}

async function advanceAlone(app: App, ms: number, options?: AdvanceOptions) {
  const spy = MediatorFake.spyOn(app);
  try {
    await spy.advance(ms, { timeout: 30_000, schedules: false, ...options });
  } finally {
    spy.restore();
  }
}

export const settle = (app: App, options?: AdvanceOptions) => advance(app, 0, options);
