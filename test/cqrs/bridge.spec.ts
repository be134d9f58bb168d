import { jest } from '@jest/globals';
import { Injectable, Logger, Module } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import * as cqrs from '@nestjs/cqrs';
import { Test } from '@nestjs/testing';
import {
  CommandHandler,
  Mediator,
  MediatorContext,
  MessageName,
  Notification,
} from 'nestjs-mediator';
import { CqrsBridgeModule } from 'nestjs-mediator/cqrs';
import { InTransaction } from 'nestjs-mediator/mikro-orm';
import { JobsModule } from 'nestjs-mediator/pg-boss';
import { MediatorFake } from 'nestjs-mediator/testing';
import pg from 'pg';
import { EntityManager } from '@mikro-orm/postgresql';
import { map } from 'rxjs';
import { Echoes } from '../../libs/cqrs/src/echoes.js';
import { createTables, Effect, ormModules } from '../jobs/orders-database.js';
import { createDatabase } from '../support/postgres.js';

@MessageName('pinged')
class Pinged {
  constructor(readonly id = 0) {}
}

let lines: string[];
const running = [];
const idle = () => new Promise((resolve) => setImmediate(resolve));
beforeEach(() => (lines = []));
afterEach(async () => {
  for (const app of running.splice(0)) await app.close();
});

async function start(
  providers,
  imports: any[] = [cqrs.CqrsModule.forRoot()],
  change = (builder) => builder,
) {
  const builder = Test.createTestingModule({ imports: [CqrsBridgeModule, ...imports], providers });
  const app = await change(builder).compile();
  app.useLogger(false);
  running.push(await app.init());
  return app;
}

@cqrs.EventsHandler(Pinged)
class OldListener {
  handle() {
    lines.push('old');
  }
}

@Notification(Pinged)
class NewListener {
  handle() {
    lines.push('new');
  }
}

it('stops start-up when there is no CqrsModule', async () => {
  await expect(start([], [])).rejects.toThrow(/no bus to bridge. Import CqrsModule/);
});

it('keeps the plain call of a synchronous handler that has no pipelines', async () => {
  class Halve {
    constructor(readonly n: number) {}
  }
  @cqrs.CommandHandler(Halve)
  class HalveHandler {
    execute({ n }) {
      if (n % 2) throw new RangeError('odd');
      return n / 2;
    }
  }
  const bus = (await start([HalveHandler])).get(cqrs.CommandBus);
  expect(bus.execute(new Halve(4))).toBe(2);
  expect(() => bus.execute(new Halve(3))).toThrow(RangeError);
});

it('reaches a mediator handler once its lazy module has loaded', async () => {
  class Late {}
  @CommandHandler(Late)
  class LateHandler {
    handle() {
      return 'late';
    }
  }
  @Module({ providers: [LateHandler] })
  class LateModule {}
  const app = await start([]);
  const bus = app.get(cqrs.CommandBus);
  expect(() => bus.execute(new Late())).toThrow(cqrs.CommandHandlerNotFoundException);
  await app.get(LazyModuleLoader).load(() => LateModule);
  expect(await bus.execute(new Late())).toBe('late');
});

it('runs each handler once in an app with two sets of buses', async () => {
  const app = await start([OldListener, NewListener], [cqrs.CqrsModule, cqrs.CqrsModule.forRoot()]);
  const buses = app.get(cqrs.EventBus, { each: true });
  expect(new Set(buses).size).toBe(2);
  for (const publisher of [...buses, app.get(Mediator)]) {
    await publisher.publish(new Pinged());
    await idle();
    expect(lines.splice(0)).toEqual(['old', 'new']);
  }
});

it('neither loops nor repeats when handlers pass an event to the other side by hand', async () => {
  @cqrs.EventsHandler(Pinged)
  class ToMediator {
    constructor(private readonly mediator: Mediator) {}

    async handle(event) {
      await this.mediator.publish(event);
    }
  }
  @Notification(Pinged)
  class ToBus {
    constructor(private readonly bus: cqrs.EventBus) {}

    async handle(event) {
      await Promise.resolve();
      this.bus.publish(event);
    }
  }
  const app = await start([OldListener, NewListener, ToMediator, ToBus]);
  for (const publisher of [app.get(cqrs.EventBus), app.get(Mediator)]) {
    await publisher.publish(new Pinged());
    await idle();
    expect(lines.splice(0)).toEqual(['old', 'new']);
  }
});

it('puts nothing on the bus for a publish that is refused', async () => {
  const app = await start([]);
  app.get(cqrs.EventBus).subscribe(() => lines.push('heard'));
  const mediator = app.get(Mediator);
  await expect(mediator.publish({})).rejects.toMatchObject({ code: 'INVALID_MESSAGE' });
  await expect(
    mediator.publish(new Pinged(), { signal: AbortSignal.abort() }),
  ).rejects.toMatchObject({ name: 'AbortError' });
  expect(lines).toEqual([]);
  await mediator.publish(new Pinged());
  expect(lines).toEqual(['heard']);
});

it("rejects a publish with a custom publisher's error", async () => {
  const eventPublisher = { publish: () => Promise.reject(new Error('broker down')) };
  const app = await start([NewListener], [cqrs.CqrsModule.forRoot({ eventPublisher })]);
  await expect(app.get(Mediator).publish(new Pinged())).rejects.toThrow('broker down');
  expect(lines).toEqual([]);
});

const copyOf = (event) => Object.assign(new Pinged(), event);
it.each([
  ['feeds nothing', () => {}],
  ['feeds the event at once', (event, stream) => stream.next(event)],
  ['feeds a changed copy at once', (event, stream) => stream.next(copyOf({ ...event, at: 1 }))],
  [
    'feeds the event later',
    (event, stream) => void Promise.resolve().then(() => stream.next(event)),
  ],
  ['feeds a copy later', (event, stream) => process.nextTick(() => stream.next(copyOf(event)))],
])('lets subscribers hear each event once when the publisher %s', async (_case, feed) => {
  const app = await start([NewListener]);
  const bus = app.get(cqrs.EventBus);
  bus.publisher = { publish: (event) => feed(event, bus.subject$) };
  for (const [publish, times] of [
    [() => bus.publish(new Pinged(1)), 1],
    [() => bus.publishAll([new Pinged(2), new Pinged(2)]), 2],
    [() => app.get(Mediator).publish(new Pinged(3)), 1],
  ] as const) {
    await publish();
    await idle();
    expect(lines.splice(0)).toHaveLength(times);
  }
});

it('tells an event that is published now from the awaited copy of one like it', async () => {
  const app = await start([NewListener]);
  const bus = app.get(cqrs.EventBus);
  const inProcess = bus.publisher;
  bus.publisher = { publish() {} };
  await app.get(Mediator).publish(new Pinged(1));
  bus.publisher = inProcess;
  bus.publish(new Pinged(1));
  await idle();
  expect(lines).toEqual(['new', 'new']);
});

describe('a queue that gives each event to one other process', () => {
  class Consumer {
    bridgeEventsTo() {}
  }
  const stating = (eventsComeBack) => [CqrsBridgeModule.forRoot({ eventsComeBack })];
  afterEach(() => void jest.restoreAllMocks());

  it.each([
    ['the publisher is a message source', new Consumer(), [], [], undefined],
    ['a provider is a message source', {}, [Consumer], [], /run only if.*eventsComeBack/],
    ['the app says that events come back', {}, [], stating(true), undefined],
  ])(
    'runs subscribers only there when %s',
    async (_case, publisher, providers, imports, warning) => {
      const warn = jest.spyOn(Logger.prototype, 'warn');
      const worker = (await start([NewListener])).get(cqrs.EventBus);
      const queue = [];
      const eventPublisher = Object.assign(publisher, { publish: (event) => queue.push(event) });
      const api = await start(
        [NewListener, ...providers],
        [cqrs.CqrsModule.forRoot({ eventPublisher }), ...imports],
      );
      api.get(cqrs.EventBus).publishAll([new Pinged(1), new Pinged(2)]);
      await idle();
      expect(lines).toEqual([]);
      for (const event of queue) worker.subject$.next(copyOf(event));
      await idle();
      expect(lines).toEqual(['new', 'new']);
      expect(warn.mock.calls).toEqual(warning ? [[expect.stringMatching(warning)]] : []);
    },
  );

  it.each([
    ['and warns once events arrive from outside', [], [], /and again.*eventsComeBack/],
    ['when the app says that none come back', [Consumer], stating(false), undefined],
  ])('otherwise runs them in the publisher, %s', async (_case, providers, imports, warning) => {
    const warn = jest.spyOn(Logger.prototype, 'warn');
    const app = await start(
      [NewListener, ...providers],
      [cqrs.CqrsModule.forRoot({ eventPublisher: { publish() {} } }), ...imports],
    );
    app.get(cqrs.EventBus).publish(new Pinged(1));
    await idle();
    expect([lines, warn.mock.calls]).toEqual([['new'], []]);
    app.get(cqrs.EventBus).subject$.next(new Pinged(2));
    await idle();
    expect(warn.mock.calls).toEqual(warning ? [[expect.stringMatching(warning)]] : []);
  });
});

it("bridges an app's own buses, and keeps what they override", async () => {
  class Ping {}
  @CommandHandler(Ping)
  class PingHandler {
    handle = () => 'pong';
  }
  class LoudBus extends cqrs.CommandBus {
    override execute(command): any {
      lines.push('loud');
      return super.execute(command);
    }
  }
  class Relay extends cqrs.EventBus {
    constructor(private readonly inner: cqrs.EventBus) {
      super(undefined, undefined, undefined);
    }
    override publish(event) {
      return this.inner.publish(event);
    }
    override publishAll(events) {
      return events.map((event) => this.publish(event));
    }
  }
  const loud = { provide: LoudBus, useValue: new LoudBus(undefined) };
  const relay = { provide: Relay, inject: [cqrs.EventBus], useFactory: (bus) => new Relay(bus) };
  const app = await start([PingHandler, loud, relay, OldListener, NewListener]);
  expect(await app.get(LoudBus).execute(new Ping())).toBe('pong');
  app.get(Relay).publishAll([new Pinged()]);
  await idle();
  expect(lines).toEqual(['loud', 'old', 'new']);
});

it("shows the bus's events to a spy, and leaves a mocked bus alone", async () => {
  const execute = () => 'mocked';
  const app = await start([OldListener, NewListener], undefined, (builder) =>
    builder.overrideProvider(cqrs.CommandBus).useValue({ execute, register() {} }),
  );
  const spy = MediatorFake.spyOn(app);
  app.get(cqrs.EventBus).publish(new Pinged());
  await idle();
  spy.assertPublishedTimes(Pinged, 1);
  expect(lines).toEqual(['old', 'new']);
  expect(app.get(cqrs.CommandBus).execute).toBe(execute);
});

describe('copies that come back from a broker', () => {
  afterEach(() => jest.useRealTimers());

  it('are known by class and JSON, whatever the order of keys, once each', () => {
    const echoes = new Echoes();
    const at = new Date();
    echoes.expect(Object.assign(new Pinged(1), { at, total: 5n }));
    const copy = Object.assign(Object.create(Pinged.prototype), {
      total: '5',
      at: at.toJSON(),
      id: 1,
    });
    expect(echoes.take({ ...copy })).toBe(false);
    expect(echoes.take(new Pinged(1))).toBe(false);
    expect([echoes.take(copy), echoes.take(copy)]).toEqual([true, false]);
  });

  it('are awaited for a minute, and 10,000 at most', () => {
    jest.useFakeTimers();
    const echoes = new Echoes();
    for (let id = 0; id <= 10_000; id++) echoes.expect(new Pinged(id));
    jest.advanceTimersByTime(60_000);
    expect([echoes.take(new Pinged(0)), echoes.take(new Pinged(1))]).toEqual([false, true]);
    jest.advanceTimersByTime(1);
    expect(echoes.take(new Pinged(2))).toBe(false);
  });
});

it("commits an aggregate's durable job and a saga's write with the command, or neither", async () => {
  class Ping {
    constructor(readonly id: number) {}
  }
  class Record extends Ping {}
  @InTransaction({ propagation: 'savepoint' })
  class TryToRecord extends Record {}

  @cqrs.CommandHandler(Ping)
  class PingHandler {
    constructor(private readonly publisher: cqrs.EventPublisher) {}

    async execute({ id }) {
      const aggregate = this.publisher.mergeObjectContext(
        new (class extends cqrs.AggregateRoot {})(),
      );
      aggregate.apply(new Pinged(id));
      aggregate.commit();
      if (id === 2) throw new Error('refused');
    }
  }
  @cqrs.CommandHandler(Record)
  class RecordHandler {
    constructor(private readonly em: EntityManager) {}

    async execute({ id }) {
      await this.em.execute('select 1');
      await this.em.persist(Object.assign(new Effect(), { orderId: id })).flush();
      if (id >= 3) throw new Error('the saga failed');
    }
  }
  @Injectable()
  class Sagas {
    @cqrs.Saga() record = (events) =>
      events.pipe(map(({ id }) => (id === 4 ? new TryToRecord(id) : new Record(id))));
  }
  @Notification(Pinged, { priority: 1 })
  class Slow {
    constructor(private readonly em: EntityManager) {}

    async handle() {
      for (let round = 0; round < 3; round++) await this.em.execute('select 1');
    }
  }
  @Notification(Pinged, { delivery: 'durable', name: 'later' })
  class Later {
    handle() {}
  }

  const database = await createDatabase();
  running.push({ close: () => database.drop() });
  await createTables(database.url);
  const app = await start(
    [PingHandler, RecordHandler, Sagas, Slow, Later],
    [cqrs.CqrsModule.forRoot(), ...ormModules(database.url), JobsModule.forRoot({ worker: false })],
  );
  const client = new pg.Client(database.url);
  await client.connect();
  running.push({ close: () => client.end() });
  running.reverse();
  const ping = (id) =>
    app
      .get(MediatorContext)
      .run({ tenant: { id: 'acme' } }, () => app.get(cqrs.CommandBus).execute(new Ping(id)));
  const stored = async () => {
    const { rows } = await client.query(`select array(select order_id from effects) as effects,
      (select count(*)::int from pgboss.job where name = 'default') as jobs`);
    return rows[0];
  };

  await ping(1);
  expect(await stored()).toEqual({ effects: [1], jobs: 1 });
  await expect(ping(2)).rejects.toThrow('refused');
  expect(await stored()).toEqual({ effects: [1], jobs: 1 });
  await expect(ping(3)).rejects.toThrow();
  expect(await stored()).toEqual({ effects: [1], jobs: 1 });
  await ping(4);
  expect(await stored()).toEqual({ effects: [1], jobs: 2 });
});
