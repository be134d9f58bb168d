import { jest } from '@jest/globals';
import { NotFoundException, ServiceUnavailableException } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import {
  CommandHandler,
  Mediator,
  MediatorContext,
  MediatorModule,
  MediatorTimeoutError,
  QueryHandler,
  Retry,
  Timeout,
} from '../index.js';
import { growing } from './retry.js';

async function start(
  decorators: ClassDecorator[],
  body: (attempt: number, context: MediatorContext) => unknown,
  declare: any = CommandHandler,
) {
  class Work {}
  const state = { attempts: 0 };
  class WorkHandler {
    handle() {
      return body(++state.attempts, context);
    }
  }
  Reflect.decorate([declare(Work), ...decorators], WorkHandler);
  const module = await Test.createTestingModule({
    imports: [MediatorModule],
    providers: [WorkHandler],
  }).compile();
  await module.init();
  const context = module.get(MediatorContext);
  const send = (options?: object) => module.get(Mediator).send(new Work(), options);
  return Object.assign(state, { send, context });
}

const failing = (error: unknown) => () => Promise.reject(error);
const never = () => new Promise(() => {});

afterEach(() => void jest.useRealTimers());

describe('@Retry', () => {
  it('returns the first success, and by default gives up after three attempts', async () => {
    const app = await start([Retry()], (attempt) =>
      attempt === 2 ? 'done' : Promise.reject(new Error(`#${attempt}`)),
    );
    expect(await app.send()).toBe('done');
    await expect(app.send()).rejects.toThrow('#5');
  });

  it.each([
    ['a 4xx', new NotFoundException(), 1],
    ["another library's 4xx", Object.assign(new Error('gone'), { statusCode: 410 }), 1],
    ['a 5xx', new ServiceUnavailableException(), 4],
    ['a rejection with no error', undefined, 4],
  ])('judges %s', async (_name, error, attempts) => {
    const app = await start([Retry({ attempts: 4, backoff: 0 })], failing(error));
    await expect(app.send()).rejects.toBe(error);
    expect(app.attempts).toBe(attempts);
  });

  it('lets `when` decide, but for an error that forbids retries', async () => {
    const when = (_error: unknown, attempt: number) => attempt < 2;
    for (const [error, attempts] of [
      [new NotFoundException(), 2],
      [{ retryable: false }, 1],
    ] as const) {
      const app = await start([Retry({ backoff: 0, when })], failing(error));
      await expect(app.send()).rejects.toBe(error);
      expect(app.attempts).toBe(attempts);
    }
  });

  it.each([
    [25, 1, 25],
    [25, 3, 100],
    [25, 5000, 2500],
    [10_000, 4, 10_000],
    [0, 5000, 0],
  ])(
    'with a backoff of %i, waits after attempt %i for 1 to 2 times %i ms',
    (first, attempt, least) => {
      const random = jest.spyOn(Math, 'random').mockReturnValueOnce(0).mockReturnValueOnce(1);
      const waits = [growing(first, attempt), growing(first, attempt)];
      random.mockRestore();
      expect(waits).toEqual([least, 2 * least]);
    },
  );

  it('waits as `backoff` says, and stops waiting on abort', async () => {
    const controller = new AbortController();
    const backoff = jest.fn((attempt: number) => {
      if (attempt === 1) return 1;
      setImmediate(() => controller.abort(new Error('gone')));
      return Infinity;
    });
    const error = new Error('down');
    const app = await start([Retry({ attempts: 9, backoff })], failing(error));
    await expect(app.send({ signal: controller.signal })).rejects.toThrow('gone');
    expect(backoff.mock.calls).toEqual([
      [1, error],
      [2, error],
    ]);
  });

  it("retries a query, but not a command, inside its caller's transaction", async () => {
    for (const [declare, attempts] of [
      [QueryHandler, 3],
      [CommandHandler, 1],
    ]) {
      const app = await start([Retry({ backoff: 0 })], failing(new Error('down')), declare);
      await expect(app.context.transact(() => app.send())).rejects.toThrow('down');
      expect(app.attempts).toBe(attempts);
    }
  });
});

describe('@Timeout', () => {
  it('aborts the signal and rejects at the limit, with a body that names nothing', async () => {
    let signal!: AbortSignal;
    const app = await start([Timeout(100)], (_, context) => ((signal = context.signal!), never()));
    jest.useFakeTimers();
    const outcome = app.send().catch((error) => error);
    await jest.advanceTimersByTimeAsync(99);
    expect(signal.aborted).toBe(false);
    await jest.advanceTimersByTimeAsync(1);
    const error: any = await outcome;
    expect(error).toBeInstanceOf(MediatorTimeoutError);
    expect(signal.reason).toBe(error);
    expect(error.message).toMatch(/WorkHandler .* 100 ms/);
    expect(error.getResponse()).toEqual({
      statusCode: 504,
      error: 'Gateway Timeout',
      code: 'TIMEOUT',
      message: 'The request took too long.',
    });
  });

  it('leaves no timer behind a handler that ends in time', async () => {
    const app = await start([Timeout(100)], (attempt) =>
      attempt === 1 ? 'done' : Promise.reject(new Error('own')),
    );
    jest.useFakeTimers();
    expect(await app.send()).toBe('done');
    await expect(app.send()).rejects.toThrow('own');
    expect(jest.getTimerCount()).toBe(0);
  });

  it("passes the caller's abort on", async () => {
    const controller = new AbortController();
    const app = await start(
      [Timeout(60_000)],
      (_, context) => (controller.abort('why'), context.signal!.reason),
    );
    expect(await app.send({ signal: controller.signal })).toBe('why');
  });

  it('limits each attempt, however the decorators are stacked', async () => {
    const app = await start([Timeout(5), Retry({ backoff: 0 })], (attempt, context) =>
      attempt < 3 ? never() : context.signal!.aborted,
    );
    expect(await app.send()).toBe(false);
  });
});

it.each([
  [Retry({ attempts: 0 }), 'attempts: 0'],
  [Retry({ attempts: Infinity }), 'attempts: Infinity'],
  [Retry({ backoff: -1 }), 'backoff: -1'],
  [Retry({ when: true as never }), 'when: true'],
  [Timeout(0), '@Timeout(0)'],
  [Timeout(2 ** 31), '@Timeout(2147483648)'],
  [Timeout(undefined as never), '@Timeout(undefined)'],
])('stops start-up on a bad option (%#)', async (decorator, text) => {
  await expect(start([decorator], never)).rejects.toThrow(text);
});
