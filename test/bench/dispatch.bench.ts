import 'reflect-metadata';
import { Module, Scope } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { benchmark, median, quick, timePerCall } from './harness.js';

/** Distinct message and handler classes, as an app has, all with the same trivial work. */
function classes(count: number) {
  return Array.from({ length: count }, (_, index) => {
    class Message {
      value = index;
    }
    class Handler {
      async handle(message: Message) {
        return message.value;
      }
      async execute(message: Message) {
        return message.value;
      }
    }
    Object.defineProperty(Message, 'name', { value: `Message${index}` });
    Object.defineProperty(Handler, 'name', { value: `Handler${index}` });
    return { Message, Handler };
  });
}

function boot(root: any, providers: any[]) {
  class AppModule {}
  Module({ imports: [root], providers })(AppModule);
  return NestFactory.createApplicationContext(AppModule, { logger: false });
}

interface Case {
  types?: number;
  scope?: Scope;
  events?: boolean;
  pipelines?: number;
}

/** Each returns `start`, which boots an app and gives the function that dispatches. */
const libraries = {
  async ours({ types = 100, scope, events, pipelines = 0 }: Case) {
    const { CommandHandler, Mediator, MediatorModule, Notification } =
      await import('nestjs-mediator');
    const pairs = classes(types);
    for (const { Message, Handler } of pairs) {
      (events ? Notification(Message) : CommandHandler(Message, { scope }))(Handler);
    }
    const global = Array.from(
      { length: pipelines },
      () =>
        class {
          handle(message: unknown, next: any) {
            return next(message);
          }
        },
    );
    const start = async () => {
      const root = MediatorModule.forRoot({ pipelines: { global } });
      const mediator = (
        await boot(
          root,
          pairs.map(({ Handler }) => Handler),
        )
      ).get(Mediator);
      return events
        ? (message: object) => mediator.publish(message)
        : (message: object) => mediator.send(message);
    };
    return { pairs, start };
  },

  async cqrs({ types = 100, scope, events }: Case) {
    const { CommandBus, CommandHandler, CqrsModule, EventBus, EventsHandler } =
      await import('@nestjs/cqrs');
    const pairs = classes(types);
    for (const { Message, Handler } of pairs) {
      (events ? EventsHandler(Message) : CommandHandler(Message, scope ? { scope } : undefined))(
        Handler,
      );
    }
    const start = async () => {
      const app = await boot(
        CqrsModule.forRoot(),
        pairs.map(({ Handler }) => Handler),
      );
      const [commands, bus] = [app.get(CommandBus), app.get(EventBus)];
      return events
        ? (message: object) => bus.publish(message)
        : (message: object) => commands.execute(message);
    };
    return { pairs, start };
  },

  async 'mediatr-ts'({ types = 100 }: Case) {
    const { Mediator } = await import('mediatr-ts');
    const pairs = classes(types);
    const mediator = new Mediator();
    for (const { Message, Handler } of pairs)
      mediator.registerHandler(Message as any, Handler as any);
    return { pairs, start: async () => (message: object) => mediator.send(message as any) };
  },
};
type Library = keyof typeof libraries;

async function sender(library: Library, options: Case) {
  const { pairs, start } = await libraries[library](options);
  const dispatch = await start();
  const send = (index: number) => dispatch(new pairs[index % pairs.length]!.Message());
  if (!options.events && (await send(7)) !== 7) throw new Error(`${library} gave a wrong result.`);
  return send;
}

const dispatch = (library: Library, options: Case, calls?: number) => async () =>
  timePerCall(await sender(library, options), calls);

async function direct() {
  const pairs = classes(100).map(({ Message, Handler }) => ({ Message, handler: new Handler() }));
  return timePerCall((index) => {
    const { Message, handler } = pairs[index % pairs.length]!;
    return handler.handle(new Message());
  });
}

/** The first start of a process, as a deployment has it. */
const startUp = (library: Library, types: number) => async () => {
  const { start } = await libraries[library]({ types });
  const began = performance.now();
  await start();
  const ms = performance.now() - began;
  return { ms, each: (ms * 1000) / types };
};

/** Bytes that stay on the heap for each send, after a warm-up and a collection. */
const retained = (options: Case, sends: number) => async () => {
  const send = await sender('ours', options);
  const count = quick ? sends / 20 : sends;
  const heapAfter = async (calls: number) => {
    for (let index = 0; index < calls; index++) await send(index);
    const readings = [];
    for (let pass = 0; pass < 5; pass++) {
      await new Promise((resolve) => setImmediate(resolve));
      gc!();
      readings.push(process.memoryUsage().heapUsed);
    }
    return median(readings);
  };
  // The compiler's own data keeps growing for the first 150,000 calls or so.
  const before = await heapAfter(2 * count);
  return ((await heapAfter(count)) - before) / count;
};

const scoped = { scope: Scope.REQUEST };
const row = (name: string, subject: string, peer: string, atMost: number, unit = 'ns') => ({
  name,
  subject,
  peer,
  atMost,
  unit,
});

await benchmark({
  rounds: 9,
  contenders: {
    direct,
    send: dispatch('ours', {}),
    CommandBus: dispatch('cqrs', {}),
    'mediatr-ts': dispatch('mediatr-ts', {}, 20_000),
    'send 1,000': dispatch('ours', { types: 1000 }),
    'CommandBus 1,000': dispatch('cqrs', { types: 1000 }, 50_000),
    pipelines: dispatch('ours', { pipelines: 3 }),
    publish: dispatch('ours', { events: true }),
    EventBus: dispatch('cqrs', { events: true }, 5000),
    scoped: dispatch('ours', scoped, 10_000),
    'CommandBus scoped': dispatch('cqrs', scoped, 10_000),
    'start 1,000': startUp('ours', 1000),
    'CqrsModule 1,000': startUp('cqrs', 1000),
    'start 10,000': startUp('ours', 10_000),
    'CqrsModule 10,000': startUp('cqrs', 10_000),
    heap: retained({}, 1_000_000),
    'scoped heap': retained(scoped, 100_000),
  },
  rows: [
    row('send, 100 types', 'send', 'direct', 1.6),
    row('send, 100 types', 'send', 'CommandBus', 0.6),
    row('send, 100 types', 'send', 'mediatr-ts', 0.1),
    row('send, 1,000 types', 'send 1,000', 'CommandBus 1,000', 0.25),
    row('send, 3 pipelines against none', 'pipelines', 'CommandBus', 0.7),
    row('publish, 100 types', 'publish', 'EventBus', 0.05),
    row('request-scoped handler', 'scoped', 'CommandBus scoped', 1),
    row('start-up, 1,000 handlers', 'start 1,000.ms', 'CqrsModule 1,000.ms', 1.1, 'ms'),
    row('start-up, 10,000 handlers', 'start 10,000.ms', 'CqrsModule 10,000.ms', 1.1, 'ms'),
    row(
      'start-up for each handler, 10,000 against 1,000',
      'start 10,000.each',
      'start 1,000.each',
      1,
      'µs',
    ),
    // Under one byte a send, nothing is retained: the smallest object takes more.
    { name: 'heap kept for each of 1,000,000 sends', subject: 'heap', unit: 'B', atMost: 1 },
    {
      name: 'heap kept for each of 100,000 scoped sends',
      subject: 'scoped heap',
      unit: 'B',
      atMost: 1,
    },
  ],
});
