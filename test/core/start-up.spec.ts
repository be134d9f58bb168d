import { Controller, Get, Injectable, Module } from '@nestjs/common';
import { ModulesContainer, NestFactory } from '@nestjs/core';
import {
  Authorize,
  CommandHandler,
  createMarker,
  inspectMediator,
  InternalHandler,
  MediatorModule,
  MessageName,
  Notification,
  Pipeline,
  provideExtension,
  QueryHandler,
  RequirePermission,
  SendOn,
  SkipGlobalPipelines,
  Timeout,
} from 'nestjs-mediator';
import { problemsOf, start } from './app.js';

class Ping {}
class Pass {
  handle(message: unknown, next: any) {
    return next(message);
  }
}

function handler(name: string, ...decorators: any[]) {
  const type = Object.defineProperty(
    class {
      handle() {}
    },
    'name',
    { value: name },
  );
  for (const decorate of decorators.toReversed()) decorate(type);
  return type;
}

function named(name: string, messageName: string) {
  const type = Object.defineProperty(class {}, 'name', { value: name });
  MessageName(messageName)(type);
  return type;
}

const containing = (...texts: string[]) => texts.map((text) => expect.stringContaining(text));

describe('the start-up report', () => {
  it('lists every problem at once', async () => {
    @Module({ providers: [handler('LegacyHandler', CommandHandler(Ping))] })
    class LegacyModule {}
    class Mute {}
    CommandHandler('mute')(Mute as never);
    class NotAPipeline {}

    const problems = await problemsOf({
      imports: [LegacyModule],
      providers: [
        handler('PingHandler', CommandHandler(Ping)),
        Mute,
        handler('Twice', CommandHandler('a'), QueryHandler('b')),
        handler('Piped', CommandHandler('c'), Pipeline(NotAPipeline as never)),
        handler('Lost', CommandHandler('d', { outputChannel: 'nowhere' })),
        handler('Enter', CommandHandler('e', { outputChannel: 'y' })),
        handler('X', InternalHandler('x', { outputChannel: 'y' })),
        handler('Y', InternalHandler('y', { outputChannel: 'x' })),
        handler('Names', CommandHandler([named('One', 'same'), named('Two', 'same')])),
      ],
      options: { expectHandlersFor: [Ping, class Forgotten {}, 'a', 'z'] },
    });
    expect(problems.toSorted()).toEqual(
      containing(
        "'z' is in expectHandlersFor",
        'Forgotten is in expectHandlersFor',
        "Lost (RootTestModule) has the outputChannel 'nowhere'",
        'Mute (RootTestModule) is a handler, but has no handle()',
        'NotAPipeline is a pipeline in Piped, but has no handle()',
        "One and Two both have @MessageName('same')",
        'Output channels are circular: X → Y → X',
        'Ping has two handlers: PingHandler (RootTestModule) and LegacyHandler (LegacyModule)',
        'Twice (RootTestModule) has two handler decorators',
      ),
    );
  });

  it.each<[string, any]>([
    [
      'given options 2 times',
      { options: { shutdownTimeout: 1 }, imports: [MediatorModule.forRoot({ pipelines: {} })] },
    ],
    ['no option pipeline.', { options: { pipeline: {} } }],
    ['no option pipelines.commands', { options: { pipelines: { commands: [Pass] } } }],
    ['Name a tier', { options: { pipelines: [Pass] } }],
    ['shutdownTimeout is -1', { options: { shutdownTimeout: -1 } }],
    ['circular import', { options: { pipelines: { global: [undefined] } } }],
    ["shutdownTimeout is '10s'", { options: { shutdownTimeout: '10s' } }],
    ["status is '422'", { options: { validation: { status: '422' } } }],
    [
      'exceptionFactory is an object',
      { options: { validation: { exceptionFactory: { key: 1 } } } },
    ],
    ['unguarded is true', { options: { authorization: { unguarded: true } } }],
    ['is a list, [Pass]', { options: { pipelines: [Pass] } }],
    ["but [Ping, 'Pass']", { options: { handlerMappings: [[Ping, 'Pass']] } }],
    ['It is an instance of Pass', { options: { pipelines: { query: [new Pass()] } } }],
    ['no module provides it', { options: { handlerMappings: [[Ping, Pass]] } }],
    ['not a pair', { options: { handlerMappings: [[Ping, undefined]] } }],
    [
      "'n' has two handlers",
      {
        providers: [
          handler('A', CommandHandler('n')),
          handler('B', CommandHandler(named('N', 'n'))),
        ],
      },
    ],
    [
      "'i' has two handlers",
      { providers: [handler('A', InternalHandler('i')), handler('B', InternalHandler('i'))] },
    ],
    [
      'one of them @Notification',
      { providers: [handler('A', CommandHandler(Ping), Notification(Ping))] },
    ],
    [
      'is not a command handler',
      {
        providers: [
          handler(
            'A',
            SendOn(Ping, () => new Ping()),
          ),
        ],
      },
    ],
    [
      "runs in the main handler's chain",
      { providers: [handler('A', InternalHandler('i'), RequirePermission('p'))] },
    ],
    [
      'has @RequirePermission, which works only on',
      { providers: [handler('Service', RequirePermission('p'))] },
    ],
    [
      'has @Pipeline, which works only on',
      { controllers: [handler('Plain', Controller(), Pipeline(Pass))] },
    ],
  ])('says: %s', async (text, setup) => {
    expect(await problemsOf(setup)).toEqual(containing(text));
  });

  it('says all that a durable subscriber lacks', async () => {
    const providers = [handler('Outbox', Notification(Ping, { delivery: 'durable' }))];
    expect(await problemsOf({ providers })).toEqual(
      containing('Import JobsModule', 'no @MessageName', 'has no name'),
    );
  });

  it('names a pipeline whose dependency is missing', async () => {
    class Missing {}
    @Injectable()
    class Needy extends Pass {
      constructor(readonly missing: Missing) {
        super();
      }
    }
    const providers = [handler('A', CommandHandler(Ping), Pipeline(Needy))];
    expect(await problemsOf({ providers })).toEqual([
      expect.stringMatching(/^Needy cannot be built.*Missing/),
    ]);
  });

  it('refuses a route straight to a handler, around its pipelines', async () => {
    @Controller()
    @CommandHandler(Ping)
    class Shortcut {
      @Get()
      handle() {}
    }
    expect(await problemsOf({ controllers: [Shortcut] })).toEqual(
      containing('would skip its pipelines'),
    );
  });
});

describe('a decorator', () => {
  const missing = undefined as never;

  it.each([
    () => CommandHandler(missing),
    () => QueryHandler([Ping, missing]),
    () => InternalHandler(missing),
    () => Notification(missing),
    () => SendOn(missing, () => new Ping()),
    () => Pipeline(missing),
    () => Pipeline({ use: missing }),
    () => SkipGlobalPipelines(missing),
    () => MessageName(missing),
    () => RequirePermission(missing),
    () => RequirePermission('a', missing),
    () => Authorize(missing),
    () => SendOn(Ping, missing),
    () => MessageName('a', { classes: [missing] }),
  ])('names its class, and blames a circular import for undefined (%#)', (decorator) => {
    expect(() => handler('Looped', decorator())).toThrow(
      /^@\w+ on Looped got undefined .* circular import is the likely cause/,
    );
  });

  it('names the message when @Timeout on it gets undefined', async () => {
    @Timeout(missing)
    class Slow {}
    expect(await problemsOf({ providers: [handler('A', CommandHandler(Slow))] })).toEqual([
      expect.stringMatching(/^Slow has @Timeout\(undefined\).*circular import/),
    ]);
  });

  it.each<[() => unknown, string]>([
    [() => CommandHandler(7 as never), '@CommandHandler needs a class, but got 7.'],
    [() => Authorize(new Pass() as never), 'but got an instance of Pass.'],
    [() => InternalHandler(Ping as never), 'needs a channel name, but got Ping.'],
    [() => RequirePermission(['a', 'b'] as never), "but got ['a', 'b']."],
    [() => SendOn(Ping, 'send' as never), "but got 'send'."],
    [() => MessageName('a', { version: '2' as never }), "has version '2'."],
    [() => Notification(Ping, { priority: '5' as never }), "priority '5'."],
  ])('shows the value that it refuses (%#)', (decorator, text) => {
    expect(decorator).toThrow(text);
  });

  it('refuses a method, where it would do nothing', () => {
    expect(() => (RequirePermission('p') as any)(Ping.prototype, 'handle')).toThrow(
      'Move it to the class',
    );
  });

  it('refuses an unknown delivery or priority', () => {
    expect(() => Notification(Ping, { delivery: 'later' as never })).toThrow("delivery 'later'");
    expect(() => Notification(Ping, { priority: NaN })).toThrow('priority NaN');
  });
});

describe('an extension', () => {
  const Stamped = createMarker<string>('@Stamped', { requires: 'StampModule' });
  class Stamp {
    handle = (_: unknown, __: unknown, info: any) => info.options;
  }
  const extension = provideExtension({
    name: 'StampModule',
    plan(draft) {
      const stamps = draft.read(Stamped);
      if (stamps.length > 0) draft.add('cache', { use: Stamp, options: stamps });
    },
  });
  @Stamped('message')
  class Letter {}
  @Stamped('parent')
  class Base {}
  @CommandHandler(Letter)
  @Stamped('top')
  @Stamped('bottom')
  class LetterHandler extends Base {
    handle() {}
  }

  it('reads markers in order, and adds a pipeline only where they are', async () => {
    const { mediator } = await start({
      providers: [extension, LetterHandler, handler('P', CommandHandler(Ping))],
    });
    expect(await mediator.send(new Letter())).toEqual(['message', 'parent', 'top', 'bottom']);
    expect((await mediator.describe()).handlers.map(({ pipelines }) => pipelines)).toEqual([
      [{ name: 'Stamp', source: 'cache' }],
      [],
    ]);
  });

  it('stops start-up when it is missing', async () => {
    expect(await problemsOf({ providers: [LetterHandler] })).toEqual(
      containing(
        'LetterHandler has @Stamped, which does nothing without StampModule',
        'Letter has @Stamped',
      ),
    );
  });

  it('is seen in preview mode, which gives the same plan as a running app', async () => {
    const options = { pipelines: { global: [Pass] } };
    const preview = async (root: any) => {
      @Module({ imports: [root], providers: [extension, LetterHandler] })
      class RootTestModule {}
      const app = await NestFactory.createApplicationContext(RootTestModule, {
        preview: true,
        logger: false,
      });
      return inspectMediator(app.get(ModulesContainer));
    };
    const { mediator } = await start({ options, providers: [extension, LetterHandler] });
    expect(await preview(MediatorModule.forRoot(options))).toEqual({
      description: await mediator.describe(),
      problems: [],
      warnings: [],
      optionsKnown: true,
    });
    expect(await preview(MediatorModule.forRootAsync({ useFactory: () => options }))).toMatchObject(
      {
        optionsKnown: false,
      },
    );
  });
});

it.each([
  [{ principal: 'user' }, "The principal option is 'user'. Give a function."],
  [{ onError: 5 }, 'The onError option is 5. Give a function.'],
  [{ authorization: 'deny' }, "The authorization option is 'deny'. Give an object."],
  [{ expectHandlersFor: Map }, 'The expectHandlersFor option is Map. Give an array.'],
  [{ validation: { allowNul: 'false' } }, "validation.allowNul is 'false'. Use true or false."],
])('shows the value of an option of the wrong kind: %j', async (options: any, problem) => {
  expect(await problemsOf({ options })).toEqual([problem]);
});
