import { jest } from '@jest/globals';
import { Injectable, Logger, Module, NotFoundException } from '@nestjs/common';
import fc from 'fast-check';
import {
  Command,
  CommandHandler,
  LoggingPipeline,
  Notification,
  Pipeline,
  provideExtension,
  QueryHandler,
  SkipGlobalPipelines,
} from 'nestjs-mediator';
import { start } from './app.js';

afterEach(() => void jest.restoreAllMocks());

class Say extends Command<unknown> {
  constructor(readonly text: string) {
    super();
  }
}

async function around(pipelines: any[], handle: (message: Say) => unknown = ({ text }) => text) {
  @CommandHandler(Say)
  @Pipeline(...pipelines)
  class SayHandler {
    handle = handle;
  }
  return { SayHandler, ...(await start({ providers: [SayHandler] })) };
}

const pipeline = (handle: (message: any, next: any, info: any) => unknown) =>
  class Step {
    handle = handle;
  };

describe('a pipeline', () => {
  it('may replace the message and the result, stop early, or catch', async () => {
    const { mediator } = await around(
      [
        pipeline((message, next) => (message.text === 'stop' ? 'stopped' : next(message))),
        pipeline((message, next) => next(message).catch(() => 'caught')),
        pipeline(async (message, next) => `${await next(new Say(message.text.trim()))}!`),
      ],
      ({ text }) => {
        if (text === 'throw') throw new Error('sync');
        return text;
      },
    );
    const results = await Promise.all(
      [' hi ', 'stop', 'throw'].map((text) => mediator.send(new Say(text))),
    );
    expect(results).toEqual(['hi!', 'stopped', 'caught']);
  });

  it('runs the whole inner chain again on a second next, for a command with no result too', async () => {
    const log: string[] = [];
    const { mediator } = await around(
      [
        pipeline((message, next) => next(message).then(() => next(message))),
        pipeline((message, next) => (log.push('inner'), next(message))),
      ],
      () => void log.push('handler'),
    );
    expect(await mediator.send(new Say(''))).toBeUndefined();
    expect(log).toEqual(['inner', 'handler', 'inner', 'handler']);
  });

  it('gets the same frozen info on every call', async () => {
    const { mediator, SayHandler } = await around([
      { use: pipeline((_, __, info) => info), options: { a: 1 } },
    ]);
    const info = await mediator.send(new Say(''));
    expect(info).toEqual({ kind: 'command', name: 'Say', handler: SayHandler, options: { a: 1 } });
    expect(Object.isFrozen(info)).toBe(true);
    expect(await mediator.send(new Say(''))).toBe(info);
  });

  it('is told when it forgets to pass the message on', async () => {
    const { mediator } = await around([pipeline((_, next) => next())]);
    await expect(mediator.send(new Say(''))).rejects.toThrow('Step called next() with no message');
  });

  it('is the listed instance where there is one', async () => {
    const Listed = pipeline(() => 'new');
    @Module({ providers: [{ provide: Listed, useValue: { handle: () => 'listed' } }] })
    class Elsewhere {}
    @CommandHandler(Say)
    class SayHandler {
      handle() {}
    }
    const { mediator } = await start({
      imports: [Elsewhere],
      providers: [SayHandler],
      options: { pipelines: { command: [Listed] } },
    });
    expect(await mediator.send(new Say(''))).toBe('listed');
  });

  it("is built once when unlisted, with its module's private providers and lifecycle hooks", async () => {
    const log: string[] = [];
    class Stock {}
    @Injectable()
    class Unlisted {
      constructor(private readonly stock: Stock) {
        log.push('built');
      }
      onModuleInit = () => log.push('init');
      handle = () => this.stock;
    }
    @CommandHandler([Say, class Other {}])
    @Pipeline(Unlisted)
    class SayHandler {
      handle() {}
    }
    @Module({ providers: [Stock, SayHandler] })
    class Feature {}
    const { mediator } = await start({ imports: [Feature] });
    expect(await mediator.send(new Say(''))).toBeInstanceOf(Stock);
    expect(log).toEqual(['built', 'init']);
  });
});

describe('LoggingPipeline', () => {
  it('logs name, outcome, duration and correlation id, and no payload', async () => {
    const [log, warn, error] = (['log', 'warn', 'error'] as const).map((level) =>
      jest.spyOn(Logger.prototype, level).mockImplementation(() => {}),
    );
    const { mediator, context } = await around([LoggingPipeline], ({ text }) => {
      if (text !== 'secret')
        throw text === 'missing' ? new NotFoundException(text) : new TypeError(text);
    });
    log!.mockClear();
    await context.run({ correlationId: 'c-1' }, () => mediator.send(new Say('secret')));
    await expect(mediator.send(new Say('missing'))).rejects.toThrow('missing');
    await expect(mediator.send(new Say('bug'))).rejects.toThrow('bug');
    expect(log!.mock.calls).toEqual([
      [expect.stringMatching(/^command Say succeeded in [\d.]+ ms correlationId="c-1"$/)],
    ]);
    expect(warn!.mock.calls).toEqual([
      [expect.stringMatching(/^command Say failed with NotFoundException in [\d.]+ ms$/)],
    ]);
    expect(error!.mock.calls).toEqual([[expect.stringContaining('failed with TypeError')]]);
  });

  it('logs the payload on one line when asked', async () => {
    const log = jest.spyOn(Logger.prototype, 'log').mockImplementation(() => {});
    const { mediator } = await around([{ use: LoggingPipeline, options: { payload: true } }]);
    await mediator.send(new Say('a\nb'));
    expect(log).toHaveBeenLastCalledWith(expect.stringContaining("payload=Say { text: 'a\\nb' }"));
  });
});

it('runs and describes the order that a simple model gives, for any set-up', async () => {
  let ran: string[] = [];
  const pool = [0, 1, 2, 3].map((n) =>
    Object.defineProperty(
      pipeline((message, next, { options }) => (ran.push(`P${n} ${options}`), next(message))),
      'name',
      { value: `P${n}` },
    ),
  );
  const checks = ['tenant', 'unit-of-work', 'permission', 'validation', 'policy'] as const;
  const guards = ['retry', 'timeout', 'transaction', 'idempotency'] as const;
  const tiers = ['global', 'request', 'notification', 'command', 'query'] as const;
  const some = fc.array(fc.nat(3), { maxLength: 3 });
  const setups = fc.record({
    kind: fc.constantFrom('command', 'query', 'notification'),
    configured: fc.record({
      global: some,
      request: some,
      notification: some,
      command: some,
      query: some,
    }),
    stages: fc.shuffledSubarray(['telemetry', ...checks, ...guards, 'cache'] as const),
    onMessage: fc.array(some, { maxLength: 2 }),
    onHandler: fc.array(some, { maxLength: 2 }),
    skip: fc.option(some),
    skipOnMessage: fc.boolean(),
  });

  await fc.assert(
    fc.asyncProperty(
      setups,
      async ({ kind, configured, stages, onMessage, onHandler, skip, skipOnMessage }) => {
        const entries = (list: number[], options: string) =>
          list.map((n) => ({ use: pool[n]!, options }));
        class Message {}
        class Handler {
          handle() {}
        }
        (({ command: CommandHandler, query: QueryHandler, notification: Notification }) as any)[
          kind
        ](Message)(Handler);
        // Stacked decorators are applied from the bottom up.
        for (const list of onMessage.toReversed()) Pipeline(...entries(list, 'message'))(Message);
        for (const list of onHandler.toReversed()) Pipeline(...entries(list, 'handler'))(Handler);
        if (skip)
          SkipGlobalPipelines(...skip.map((n) => pool[n]!))(skipOnMessage ? Message : Handler);
        const extension = provideExtension({
          name: 'stages',
          plan: (draft) =>
            stages.forEach((stage) => draft.add(stage, { use: pool[0]!, options: stage })),
        });
        const pipelines = Object.fromEntries(
          tiers.map((tier) => [tier, entries(configured[tier], tier)]),
        );
        const { mediator } = await start({
          providers: [Handler, extension],
          options: { pipelines },
        });

        const show = (list: number[], source: string) => list.map((n) => `P${n} ${source}`);
        const kept = (n: number) => !skip || (skip.length > 0 && !skip.includes(n));
        const tier = (name: (typeof tiers)[number]) => show(configured[name].filter(kept), name);
        const builtIn = (...names: string[]) =>
          names.filter((name) => stages.includes(name as never)).map((name) => `P0 ${name}`);
        const model = [
          ...builtIn('telemetry'),
          ...tier('global'),
          ...builtIn(...checks),
          ...(kind === 'notification' ? [] : tier('request')),
          ...tier(kind),
          ...builtIn(...guards),
          ...show(onMessage.flat(), 'message'),
          ...show(onHandler.flat(), 'handler'),
          ...builtIn('cache'),
        ];

        ran = [];
        await mediator[kind === 'notification' ? 'publish' : 'send'](new Message());
        expect(ran).toEqual(model);
        const description = await mediator.describe();
        const [described] = [...description.handlers, ...description.subscribers];
        expect(described!.pipelines.map(({ name, source }) => `${name} ${source}`)).toEqual(model);
        expect(JSON.parse(JSON.stringify(description))).toEqual(description);
      },
    ),
    { seed: 20_261_220, numRuns: 150 },
  );
});
