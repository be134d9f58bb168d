// For each decorator and module: a companion that is missing, replaced or subclassed ends in a
// refusal or a warning, never in a handler that runs unchecked.
import { jest } from '@jest/globals';
import {
  Body,
  Controller,
  Get,
  Global,
  Inject,
  Injectable,
  Logger,
  Post,
  Scope,
} from '@nestjs/common';
import { LazyModuleLoader, ModuleRef, ModulesContainer, REQUEST } from '@nestjs/core';
import * as cqrs from '@nestjs/cqrs';
import { Test } from '@nestjs/testing';
import { IsInt } from 'class-validator';
import * as core from 'nestjs-mediator';
import { ActionsModule, Api, Endpoint } from 'nestjs-mediator/actions';
import { Cached, InvalidatesCache } from 'nestjs-mediator/cache';
import { CqrsBridgeModule } from 'nestjs-mediator/cqrs';
import { Idempotent, InTransaction, WithoutTransaction } from 'nestjs-mediator/mikro-orm';
import { Job, Schedule } from 'nestjs-mediator/pg-boss';
import { TenancyModule } from 'nestjs-mediator/tenancy';
import { MediatorFake } from 'nestjs-mediator/testing';
import { z } from 'zod';
import { moduleOf } from '../actions/http-app.js';

const { Mediator, MediatorModule } = core;
const open = [];
let warnings: string[];
let ran: number;

beforeEach(() => {
  [warnings, ran] = [[], 0];
  jest.spyOn(Logger.prototype, 'warn').mockImplementation((text) => void warnings.push(text));
});
afterEach(async () => {
  jest.restoreAllMocks();
  await Promise.allSettled(open.splice(0).map((app) => app.close()));
});

async function start(metadata, { http = false } = {}) {
  const module = await Test.createTestingModule(metadata).compile();
  const app = http ? module.createNestApplication({ logger: false }) : module;
  open.push(app);
  return (await app.init()) as typeof module;
}

/** A class with these decorators, whose `method` counts its calls. */
function classWith(name: string, method: string | undefined, ...decorators): any {
  const type = { [name]: class {} }[name]!;
  if (method)
    type.prototype[method] = () => {
      ran++;
    };
  return Reflect.decorate(decorators, type);
}

@Injectable()
class Refuse {
  allows = () => false;
  handle = () => Promise.reject(new Error('refused by the pipeline'));
}

describe.each([
  ['@RequirePermission', core.RequirePermission('admin'), /needs a principal/],
  ['@Authorize', core.Authorize(Refuse), /needs a principal/],
  ['@Pipeline', core.Pipeline(Refuse), /refused by the pipeline/],
])('%s', (_name, check, refusal) => {
  const plain = [MediatorModule, cqrs.CqrsModule.forRoot()];
  const bridged = [...plain, CqrsBridgeModule];

  describe.each([
    ['command', cqrs.CommandBus, cqrs.CommandHandler],
    ['query', cqrs.QueryBus, cqrs.QueryHandler],
  ] as [string, any, any][])('with a %s bus', (_kind, Bus, Handles) => {
    const Message = classWith('Message', undefined);
    const Handler = classWith('Handler', 'execute', Handles(Message), check);
    const wrapperIn = (modules: ModulesContainer) =>
      [...modules.values()].flatMap(({ providers }) => providers.get(Handler) ?? []);

    @Injectable()
    class OwnBus extends Bus {
      constructor(
        ref: ModuleRef,
        @Inject(ModulesContainer) private readonly modules: ModulesContainer,
      ) {
        super(ref);
      }
      onModuleInit() {
        this.register(wrapperIn(this.modules));
      }
    }
    @Injectable()
    class KeyedBus extends OwnBus {
      bind = (handler, id) => Bus.prototype.bind.call(this, handler, `v1:${id}`);
      getCommandId = (message) => `v1:${Bus.prototype.getCommandId.call(this, message)}`;
      getQueryId = (message) => `v1:${Bus.prototype.getQueryId.call(this, message)}`;
    }
    const early = {
      provide: 'bus',
      inject: [ModuleRef, ModulesContainer, Handler],
      useFactory(ref, modules) {
        const bus = new Bus(ref);
        bus.register(wrapperIn(modules));
        return bus;
      },
    };
    const execute = async (bus, message = new Message()) => bus.execute(message);

    describe.each([
      ['without the bridge', plain],
      ['with the bridge', bridged],
    ])('%s', (_how, imports) => {
      it.each([
        ["CqrsModule's bus", [], Bus],
        ['a subclass under its own token', [OwnBus], OwnBus],
        [
          "a subclass under the bus's token",
          [
            { provide: Bus, useClass: OwnBus },
            { provide: 'bus', useExisting: Bus },
          ],
          'bus',
        ],
        ['a subclass with keys of its own', [KeyedBus], KeyedBus],
        ['a bus that a factory has filled', [early], 'bus'],
      ] as [string, any[], any][])('holds on %s', async (_bus, providers, token) => {
        const app = await start({ imports, providers: [Handler, ...providers] });
        await expect(execute(app.get(token))).rejects.toThrow(refusal);
        await expect(app.get(Mediator).send(new Message())).rejects.toThrow(refusal);
        expect({ ran, warnings }).toEqual({ ran: 0, warnings: [] });
      });

      it('holds in a testing module that was only compiled', async () => {
        const app = await Test.createTestingModule({ imports, providers: [Handler] }).compile();
        app.get(Bus).register(wrapperIn(app.get(ModulesContainer)));
        await expect(execute(app.get(Bus))).rejects.toThrow(refusal);
      });

      it("holds in a hook that runs before the mediator's", async () => {
        @Injectable()
        class Seeder {
          constructor(@Inject(OwnBus) private readonly bus: OwnBus) {}
          onModuleInit = () => (this.bus.onModuleInit(), execute(this.bus));
        }
        const first = moduleOf({ providers: [Handler, OwnBus, Seeder] });
        Global()(first);
        await expect(start({ imports: [first, ...imports] })).rejects.toThrow(refusal);
      });

      it("holds on a child message that reaches its parent's handler", async () => {
        const Parent = classWith('Parent', undefined);
        const Child = Reflect.decorate([check], class extends Parent {}) as any;
        const app = await start({
          imports,
          providers: [classWith('Open', 'execute', Handles(Parent))],
        });
        await expect(execute(app.get(Bus), new Child())).rejects.toThrow(refusal);
        await execute(app.get(Bus), new Parent());
        expect(ran).toBe(1);
      });
    });

    it('holds on a bus in a lazy module', async () => {
      const app = await start({ imports: bridged, providers: [Handler] });
      const lazy = await app.get(LazyModuleLoader).load(() => moduleOf({ providers: [OwnBus] }));
      lazy.get(OwnBus).onModuleInit();
      await expect(execute(lazy.get(OwnBus))).rejects.toThrow(refusal);
    });

    it('stops start-up without MediatorModule, unless there is no bus either', async () => {
      await expect(start({ imports: [cqrs.CqrsModule], providers: [Handler] })).rejects.toThrow(
        /Handler declares pipelines or checks.*Import MediatorModule/,
      );
      await (await start({ providers: [Handler] })).get(Handler).execute();
      expect(ran).toBe(1);
    });
  });

  const Message = classWith('Message', undefined);
  const Guarded = classWith('Guarded', 'handle', core.CommandHandler(Message), check);
  const Open = classWith('Open', 'handle', core.CommandHandler(Message));
  const Mapped = classWith('Mapped', 'handle');
  const standIn = classWith('StandIn', 'handle', check);
  it.each([
    ['a subclass of the handler', [class extends Guarded {}]],
    ['a mock in its place', [{ provide: Guarded, useValue: { handle: () => ran++ } }]],
    ['another class in its place', [{ provide: Guarded, useClass: Mapped }]],
    ['a factory in its place', [{ provide: Guarded, useFactory: () => new Mapped() }]],
    ['a class that stands in for an open handler', [{ provide: Open, useClass: standIn }]],
    ['a class that stands in for a mapped handler', [{ provide: Mapped, useClass: standIn }]],
  ] as [string, any[]][])('holds on %s', async (_case, providers) => {
    const handlerMappings = providers[0].provide === Mapped ? [[Message, Mapped] as const] : [];
    const app = await start({ imports: [MediatorModule.forRoot({ handlerMappings })], providers });
    await expect(app.get(Mediator).send(new Message())).rejects.toThrow(refusal);
    expect(ran).toBe(0);
  });

  it('stops start-up on a controller, with or without MediatorModule', async () => {
    @Controller()
    @check
    class Plain {
      @Get() find() {}
    }
    const startWith = (imports) => start({ imports, controllers: [Plain] }, { http: true });
    await expect(startWith([])).rejects.toThrow(/Plain declares.*Import MediatorModule/);
    await expect(startWith([MediatorModule])).rejects.toThrow(/Plain.*works only on a handler/);
  });
});

it.each([
  ['@InTransaction', InTransaction(), /MikroOrmMediatorModule|PostgresModule/],
  ['@WithoutTransaction', WithoutTransaction(), /MikroOrmMediatorModule|PostgresModule/],
  ['@Idempotent', Idempotent(), /MikroOrmMediatorModule|PostgresModule/],
  ['@Cached', Cached({ ttl: 1 }), /QueryCacheModule/],
  ['@InvalidatesCache', InvalidatesCache('tag'), /QueryCacheModule/],
  ['@Job', Job({}), /JobsModule/],
  ['@Schedule', Schedule('* * * * *'), /JobsModule/],
])('%s stops start-up without its module, wherever it is', async (_name, decorator, module) => {
  const Bare = classWith('Bare', undefined);
  const Marked = classWith('Marked', undefined, decorator);
  const Handler = classWith('Handler', 'handle', core.CommandHandler(Bare), decorator);
  const Open = classWith('Open', 'handle', core.CommandHandler(Bare));
  for (const provider of [
    Handler,
    class extends Handler {},
    { provide: Open, useClass: classWith('StandIn', 'handle', decorator) },
    classWith('OnBus', 'execute', cqrs.CommandHandler(Bare), decorator),
    classWith('OfMessage', 'handle', core.CommandHandler(Marked)),
    classWith('OfChild', 'handle', core.CommandHandler(class extends Marked {})),
  ]) {
    await expect(start({ imports: [MediatorModule], providers: [provider] })).rejects.toThrow(
      module,
    );
  }
});

class Placed {}
class Place {}
const subscriber = (delivery) =>
  classWith('Mailer', 'handle', core.Notification(Placed, { delivery }));
const jobQueue = { provide: core.JobQueue, useValue: { enqueue: async () => ({}) } };
const perRequest = { inject: [REQUEST], useFactory: (): any => ({}) };

describe('start-up', () => {
  @Injectable({ scope: Scope.REQUEST })
  class ScopedBus extends cqrs.CommandBus {}
  class HidingBus extends cqrs.CommandBus {
    override bind() {}
    onApplicationBootstrap() {
      this.bind(...([{ metatype: Place }, 'id'] as unknown as []));
    }
  }
  @Api()
  @core.CommandHandler(Place)
  class BodyAction {
    @Post() handle(@Body() _command: Place) {}
  }

  it.each([
    [
      "@nestjs/cqrs's decorator on handle()",
      { providers: [classWith('Wrong', 'handle', cqrs.CommandHandler(Place))] },
      /@CommandHandler is imported from '@nestjs\/cqrs'.*Import it from 'nestjs-mediator'/,
    ],
    [
      "the mediator's decorator on execute()",
      { providers: [classWith('Wrong', 'execute', core.QueryHandler(Place))] },
      /@QueryHandler is imported from 'nestjs-mediator'.*Import it from '@nestjs\/cqrs'/,
    ],
    [
      '@Body() on an action',
      { imports: [ActionsModule], controllers: [BodyAction] },
      /@Body\(\).*@FromRequest\(\)/,
    ],
    [
      'a request-scoped bus',
      { imports: [CqrsBridgeModule], providers: [ScopedBus] },
      /ScopedBus is a request-scoped/,
    ],
    [
      'a bus from a request-scoped factory',
      {
        imports: [CqrsBridgeModule],
        providers: [{ provide: ScopedBus, scope: Scope.REQUEST, ...perRequest }],
      },
      /ScopedBus is a request-scoped/,
    ],
    [
      'a misspelt eventsComeBack',
      { imports: [cqrs.CqrsModule, CqrsBridgeModule.forRoot({ eventsComeBack: 'yes' as never })] },
      /Use true or false/,
    ],
    [
      'a bus that hides its handlers',
      {
        imports: [CqrsBridgeModule],
        providers: [{ provide: 'bus', useValue: new HidingBus(undefined) }],
      },
      /Call super.bind/,
    ],
    ['TenancyModule with no options', { imports: [TenancyModule] }, /imported with no options/],
    [
      'request-scoped core options',
      { imports: [MediatorModule.forRootAsync(perRequest)] },
      /request-scoped/,
    ],
    [
      'request-scoped action options',
      { imports: [ActionsModule.forRootAsync(perRequest)] },
      /request-scoped/,
    ],
    [
      'request-scoped tenancy options',
      { imports: [TenancyModule.forRootAsync(perRequest)] },
      /request-scoped/,
    ],
    [
      'a misspelt unseenTransactions',
      { imports: [MediatorModule.forRoot({ unseenTransactions: 'off' as never })] },
      /Use warn or allow/,
    ],
  ] as [string, any, RegExp][])(
    'stops for %s',
    async (_case, { imports = [], ...rest }, problem) => {
      await expect(start({ imports: [MediatorModule, ...imports], ...rest })).rejects.toThrow(
        problem,
      );
    },
  );

  const Listener = classWith('Listener', 'handle', cqrs.EventsHandler(Placed));
  class Sagas {
    @cqrs.Saga() saga = (events) => events;
  }
  class Ruled {
    @IsInt() id!: number;
  }
  const Secret = classWith('Secret', undefined, core.RequirePermission('admin'));
  class Shaped {
    static schema = z.object({});
  }
  const Hand = classWith(
    'Hand',
    'execute',
    cqrs.CommandHandler(Place),
    core.RequirePermission('admin'),
  );
  const byHand: any = [
    { metatype: Hand, instance: new Hand(), isDependencyTreeStatic: () => true },
  ];
  class ListBus extends cqrs.CommandBus {
    override register(_handlers) {}
    override execute = (): any => undefined;
    onModuleInit = () => this.register(byHand);
  }
  function filledBus() {
    const bus = new cqrs.CommandBus(undefined);
    bus.register(byHand);
    return bus;
  }
  @Injectable({ scope: Scope.REQUEST })
  class Facade extends cqrs.CommandBus {
    constructor(
      ref: ModuleRef,
      @Inject(cqrs.CommandBus) readonly inner,
    ) {
      super(ref);
    }
  }
  class PlaceAction extends Endpoint('POST', 'place', Place) {}
  const unseen = /Mailer would run.*PostgresModule.*MikroOrmMediatorModule.*unseenTransactions/;
  const withBuses = (...providers) => ({ imports: [cqrs.CqrsModule], providers });
  const withBridge = (...providers) => ({
    imports: [cqrs.CqrsModule, CqrsBridgeModule],
    providers,
  });

  it.each([
    [
      'an @EventsHandler with no bridge',
      withBuses(Listener),
      /not reach.*Listener.*CqrsBridgeModule/,
    ],
    ['an @EventsHandler with no bus', { providers: [Listener] }, /not reach.*Listener/],
    ['a saga with no bridge', withBuses(Sagas), /not reach.*Sagas/],
    [
      'a subscriber with no bridge',
      withBuses(subscriber('inline')),
      /EventBus.publish does not reach.*Mailer/,
    ],
    [
      'pipelines that a bus with no bridge leaves out',
      withBuses(classWith('Old', 'execute', cqrs.CommandHandler(Ruled))),
      /run Old without ValidationPipeline/,
    ],
    [
      'a check on an event that an @EventsHandler hears',
      withBridge(classWith('Listener', 'handle', cqrs.EventsHandler(Secret))),
      /skips the decorators of Secret/,
    ],
    [
      'a schema on an event that an @EventsHandler hears',
      withBridge(classWith('Listener', 'handle', cqrs.EventsHandler(Shaped))),
      /skips the schema of Shaped/,
    ],
    [
      'a checked subscriber that is also an @EventsHandler',
      withBridge(
        classWith(
          'Both',
          'handle',
          cqrs.EventsHandler(Placed),
          core.Notification(Placed),
          core.RequirePermission('admin'),
        ),
      ),
      /Both is also an @EventsHandler/,
    ],
    [
      'a bus that calls its handlers by itself',
      withBuses({ provide: 'bus', useValue: new ListBus(undefined) }),
      /ListBus has its own register.*Hand would run/,
    ],
    [
      'a handler that is bound early and is no provider',
      withBuses({ provide: 'bus', useFactory: filledBus }),
      /handler whose class is not known/,
    ],
    ['a request-scoped bus in front of another', withBridge(Facade), /Facade is a request-scoped/],
    [
      'an Endpoint with no handler',
      { controllers: [PlaceAction] },
      /PlaceAction.*sends Place, which has no handler/,
    ],
    [
      'an after-commit subscriber with no transactions',
      { providers: [subscriber('after-commit')] },
      unseen,
    ],
    ['jobs with no transactions', { providers: [jobQueue] }, /jobs would run/],
    [
      'a background subscriber beside an ORM',
      { providers: [subscriber('background'), classWith('DataSource', undefined)] },
      unseen,
    ],
  ] as [string, any, RegExp][])(
    'warns of %s',
    async (_case, { imports = [], ...rest }, warning) => {
      await start({ imports: [MediatorModule, ...imports], ...rest });
      expect(warnings).toEqual([expect.stringMatching(warning)]);
    },
  );

  it.each([
    ['an @EventsHandler with the bridge', withBridge(Listener, subscriber('inline'))],
    ['a background subscriber with no database', { providers: [subscriber('background')] }],
    [
      'jobs with a database that the mediator sees',
      { providers: [jobQueue, { provide: core.SqlDatabase, useValue: {} }] },
    ],
    [
      'unseen transactions that are allowed',
      {
        imports: [MediatorModule.forRoot({ unseenTransactions: 'allow' })],
        providers: [subscriber('after-commit'), jobQueue],
      },
    ],
    [
      'an Endpoint with its handler',
      {
        controllers: [PlaceAction],
        providers: [classWith('Placer', 'handle', core.CommandHandler(Place))],
      },
    ],
    [
      'an Endpoint with a fake',
      {
        controllers: [PlaceAction],
        providers: [{ provide: Mediator, useValue: new MediatorFake() }],
      },
    ],
  ] as [string, any][])('is quiet about %s', async (_case, { imports = [], ...rest }) => {
    await start({ imports: [MediatorModule, ...imports], ...rest });
    expect(warnings).toEqual([]);
  });
});

it('checks a schema on a bus with no bridge, and leaves an undecorated handler as it was', async () => {
  class Plain {}
  class Schemed {
    static schema = z.object({ id: z.number() });
  }
  const app = await start({
    imports: [MediatorModule.forRoot({ pipelines: { command: [Refuse] } }), cqrs.CqrsModule],
    providers: [Schemed, Plain].map((type) =>
      classWith('Old', 'execute', cqrs.CommandHandler(type)),
    ),
  });
  const bus = app.get(cqrs.CommandBus);
  await expect(bus.execute(new Schemed())).rejects.toThrow(core.ValidationFailedError);
  expect([bus.execute(new Plain()), ran]).toEqual([undefined, 1]);
});

it('names @FromRequest() when a route sends what @Body() gave it', async () => {
  const app = await start({ imports: [MediatorModule] });
  await expect(app.get(Mediator).send({ id: 1 })).rejects.toThrow(/@Body\(\).*@FromRequest\(\)/);
});

it('warns once of jobs whose principal has no id', async () => {
  const Named = classWith('Named', undefined, core.MessageName('named'));
  const app = await start({
    imports: [MediatorModule.forRoot({ unseenTransactions: 'allow' })],
    providers: [jobQueue, classWith('Handler', 'handle', core.CommandHandler(Named))],
  });
  const enqueueAs = (principal) =>
    app.get(core.MediatorContext).run({ principal }, () => app.get(Mediator).enqueue(new Named()));
  await enqueueAs(undefined);
  await enqueueAs({ id: 'ann' });
  expect(warnings).toEqual([]);
  await enqueueAs({ userId: 1, username: 'ann' });
  await enqueueAs({ userId: 2, username: 'bob' });
  expect(warnings).toEqual([expect.stringMatching(/named.*has no id.*principal option/)]);
});
