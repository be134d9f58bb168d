import { inspect } from 'node:util';
import { Test } from '@nestjs/testing';
import { context, metrics, propagation, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { W3CTraceContextPropagator } from '@opentelemetry/core';
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-base';
import {
  CommandHandler,
  Mediator,
  MediatorContext,
  MediatorModule,
  MessageName,
  Notification,
  QueryHandler,
  RequirePermission,
  SkipGlobalPipelines,
  StreamQuery,
} from 'nestjs-mediator';
import { OpenTelemetryModule } from 'nestjs-mediator/opentelemetry';
import { Jobs, JobsModule } from 'nestjs-mediator/pg-boss';
import { defineJob, gate, until, useClusters } from '../jobs/harness.js';
import { createDatabase } from '../support/postgres.js';
import { advance } from '../support/settle.js';

const SECRET = 'card-4242';

@MessageName('orders.place')
class Place {
  constructor(readonly card = SECRET) {}
}
class Price {}
class Refund {}
class Pages extends StreamQuery<number> {
  constructor(readonly fails = false) {
    super();
  }
}
@MessageName('orders.placed')
class Placed {}

@CommandHandler(Place)
class PlaceHandler {
  constructor(
    private readonly mediator: Mediator,
    private readonly context: MediatorContext,
  ) {}

  async handle({ card }: Place) {
    if (card.endsWith('!')) throw new RangeError(`${card} was declined`);
    if (card === 'flaky' && this.context.job?.attempt === 1) throw new Error('once');
    await this.mediator.send(new Price());
    await this.mediator.publish(new Placed(), { strategy: 'parallel' });
    return card;
  }
}

@QueryHandler(Price)
@SkipGlobalPipelines()
class PriceHandler {
  async handle() {
    await new Promise((resolve) => setImmediate(resolve));
    trace.getTracer('app').startSpan('select').end();
  }
}

@CommandHandler(Refund)
@RequirePermission('refund')
class RefundHandler {
  handle() {}
}

@QueryHandler(Pages)
class PagesHandler {
  constructor(private readonly mediator: Mediator) {}

  async *handle({ fails }: Pages) {
    yield 1;
    await this.mediator.send(new Price());
    if (fails) throw new TypeError('torn');
    yield 2;
  }
}

@Notification(Placed)
class Mail {
  handle() {}
}

@Notification(Placed, { delivery: 'background' })
class Stock {
  handle() {}
}

class Reader extends MetricReader {
  async onShutdown() {}
  async onForceFlush() {}
}

const exporter = new InMemorySpanExporter();
const running = [];
let reader: Reader;

beforeAll(() => {
  context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
  propagation.setGlobalPropagator(new W3CTraceContextPropagator());
  trace.setGlobalTracerProvider(
    new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }),
  );
});
beforeEach(() => exporter.reset());
afterEach(async () => {
  for (const app of running.splice(0).reverse()) await app.close();
  metrics.disable();
});
afterAll(() => [context, propagation, trace].forEach((api) => api.disable()));

async function start(imports: any[] = [OpenTelemetryModule], more = []) {
  const app = await Test.createTestingModule({
    imports: [MediatorModule, ...imports],
    providers: [PlaceHandler, PriceHandler, RefundHandler, PagesHandler, Mail, Stock, ...more],
  }).compile();
  app.useLogger(false);
  running.push(await app.init());
  return { app, mediator: app.get(Mediator) };
}

function startMetrics() {
  reader = new Reader();
  metrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] }));
}

const spans = () => exporter.getFinishedSpans();
const spanOf = (handler) =>
  spans().find(({ attributes }) => attributes['mediator.handler'] === handler);
const inRequest = (work) =>
  trace.getTracer('app').startActiveSpan('request', (span) => work().finally(() => span.end()));

/** Each span as its path from the root, sorted. */
function paths() {
  const pathOf = (span) => {
    const parent = spans().find(
      (other) => other.spanContext().spanId === span.parentSpanContext?.spanId,
    );
    const label = span.attributes['mediator.handler'] ?? span.name;
    return parent ? `${pathOf(parent)} > ${label}` : label;
  };
  return spans().map(pathOf).sort();
}

it('nests a span for each handler and subscriber, apart for concurrent callers', async () => {
  const { app, mediator } = await start();
  await Promise.all([inRequest(() => mediator.send(new Place())), mediator.send(new Price())]);
  await app.close();
  expect(paths()).toEqual([
    'PriceHandler',
    'PriceHandler > select',
    'request',
    'request > PlaceHandler',
    'request > PlaceHandler > Mail',
    'request > PlaceHandler > PriceHandler',
    'request > PlaceHandler > PriceHandler > select',
    'request > PlaceHandler > Stock',
  ]);
});

it('describes a span by the messaging conventions', async () => {
  const { app, mediator } = await start();
  const values = { tenant: { id: 'acme' }, principal: { id: 'ann' }, correlationId: 'c-1' };
  await app.get(MediatorContext).run(values, () => mediator.send(new Place()));
  const span = spanOf('PlaceHandler');
  expect(span).toMatchObject({
    name: 'process orders.place',
    kind: SpanKind.INTERNAL,
    status: { code: SpanStatusCode.UNSET },
  });
  expect(span.attributes).toEqual({
    'messaging.system': 'nestjs-mediator',
    'messaging.operation.name': 'process',
    'messaging.operation.type': 'process',
    'messaging.destination.name': 'orders.place',
    'messaging.message.conversation_id': 'c-1',
    'mediator.kind': 'command',
    'mediator.handler': 'PlaceHandler',
    'mediator.tenant.id': 'acme',
  });
  expect(spanOf('Mail').attributes['messaging.destination.subscription.name']).toBe('Mail');
});

it('marks failures and refusals by type, and exports no payload, result or error text', async () => {
  const { mediator } = await start();
  startMetrics();
  expect(await mediator.send(new Place())).toBe(SECRET);
  await expect(mediator.send(new Place(`${SECRET}!`))).rejects.toThrow(SECRET);
  await expect(mediator.send(new Refund())).rejects.toThrow();
  const failed = spans().filter(({ status }) => status.code === SpanStatusCode.ERROR);
  expect(failed.map(({ attributes }) => attributes['error.type'])).toEqual([
    'RangeError',
    'UNAUTHENTICATED',
  ]);
  const exported = spans().map(({ name, attributes, events, status }) => [
    name,
    attributes,
    events,
    status,
  ]);
  expect(inspect([exported, await reader.collect()], { depth: null })).not.toContain(SECRET);
});

it("records an error's text when asked to", async () => {
  const { mediator } = await start([
    OpenTelemetryModule,
    OpenTelemetryModule.forRoot({ recordExceptions: true }),
  ]);
  await expect(mediator.send(new Place('x!'))).rejects.toThrow();
  expect(spans().map(({ events }) => events[0].attributes['exception.message'])).toEqual([
    'x! was declined',
  ]);
});

it('measures durations and counts errors, also when the SDK starts after the first dispatch', async () => {
  const { app, mediator } = await start();
  await mediator.send(new Price());
  startMetrics();
  const before = performance.now();
  for (const [n, card] of ['a', 'b', 'c!'].entries()) {
    const send = () => mediator.send(new Place(card)).catch(() => {});
    await app.get(MediatorContext).run({ tenant: { id: `tenant-${n}` } }, send);
  }
  const seconds = (performance.now() - before) / 1000;
  const [duration, consumed] = (await reader.collect()).resourceMetrics.scopeMetrics[0].metrics;
  const pointsOf = ({ dataPoints }) =>
    dataPoints
      .filter(({ attributes }) => attributes['messaging.destination.name'] === 'orders.place')
      .map(({ attributes, value }) => [attributes['error.type'], value]);

  expect(duration.descriptor).toMatchObject({ name: 'messaging.process.duration', unit: 's' });
  expect(consumed.descriptor.name).toBe('messaging.client.consumed.messages');
  expect(pointsOf(consumed)).toEqual([
    [undefined, 2],
    ['RangeError', 1],
  ]);
  expect(pointsOf(duration)).toMatchObject([
    [undefined, { count: 2 }],
    ['RangeError', { count: 1 }],
  ]);
  const { sum } = pointsOf(duration)[0][1];
  expect(sum > 0 && sum <= seconds).toBe(true);
});

it("keeps a stream's span open until the stream ends, is left or fails", async () => {
  const { mediator } = await start();
  const read = [];
  for await (const page of mediator.stream(new Pages())) read.push([page, spanOf('PagesHandler')]);
  expect(read).toEqual([
    [1, undefined],
    [2, undefined],
  ]);
  expect(paths()).toEqual([
    'PagesHandler',
    'PagesHandler > PriceHandler',
    'PagesHandler > PriceHandler > select',
  ]);

  exporter.reset();
  for await (const _page of mediator.stream(new Pages())) break;
  expect(paths()).toEqual(['PagesHandler']);

  exporter.reset();
  await expect(Array.fromAsync(mediator.stream(new Pages(true)))).rejects.toThrow('torn');
  expect(spanOf('PagesHandler').attributes['error.type']).toBe('TypeError');
});

it('adds nothing to any chain when it is not imported', async () => {
  const { mediator } = await start([]);
  await mediator.send(new Place());
  expect(paths()).toEqual(['select']);
  expect(
    (await mediator.describe()).handlers.find(({ name }) => name === 'orders.place').pipelines,
  ).toEqual([]);
});

it('continues a trace in another app, through a retried job and a durable subscriber', async () => {
  @Notification(Placed, { delivery: 'durable', name: 'ledger' })
  class Ledger {
    handle() {}
  }
  const database = await createDatabase();
  running.push({ close: () => database.drop() });
  const startWith = (worker) =>
    start(
      [OpenTelemetryModule, JobsModule.forRoot({ connectionString: database.url, worker })],
      [Ledger],
    );
  const { mediator } = await startWith(false);
  const { id } = await inRequest(() => mediator.enqueue(new Place('flaky')));
  await mediator.enqueue(new Place('untraced'));
  // The span that happens to be active when a worker starts is not the parent of its jobs.
  const { app } = await trace
    .getTracer('app')
    .startActiveSpan('boot', (span) => startWith({ pollInterval: 500 }).finally(() => span.end()));

  const finished = () => paths().filter((path) => /(Ledger|PlaceHandler)$/.test(path));
  await advance(app, 60_000);
  expect(finished()).toEqual([
    'request > send orders.place > PlaceHandler',
    'request > send orders.place > PlaceHandler',
    'request > send orders.place > PlaceHandler > send orders.placed > Ledger',
    'send orders.place > PlaceHandler',
    'send orders.place > PlaceHandler > send orders.placed > Ledger',
  ]);
  const attempts = spans().filter(({ attributes }) => attributes['messaging.message.id'] === id);
  expect(
    attempts.map(({ kind, attributes }) => [
      kind,
      attributes['mediator.job.attempt'],
      attributes['error.type'],
    ]),
  ).toEqual([
    [SpanKind.PRODUCER, undefined, undefined],
    [SpanKind.CONSUMER, 1, 'Error'],
    [SpanKind.CONSUMER, 2, undefined],
  ]);
  const [producer, ...consumers] = attempts;
  expect(producer.attributes).toMatchObject({
    'messaging.operation.type': 'send',
    'messaging.destination.name': 'orders.place',
    'mediator.job.queue': 'default',
    'mediator.job.duplicate': false,
  });
  expect(consumers.map(({ links }) => links.map((link) => link.context.spanId))).toEqual(
    consumers.map(() => [producer.spanContext().spanId]),
  );
  expect(spanOf('Ledger').kind).toBe(SpanKind.CONSUMER);
  expect(spanOf('Ledger').attributes['messaging.destination.subscription.name']).toBe('ledger');
  expect(spanOf('PriceHandler').kind).toBe(SpanKind.INTERNAL);
});

describe('jobs', () => {
  const inCluster = useClusters();
  const pointsOf = async (name) =>
    (await reader.collect()).resourceMetrics.scopeMetrics
      .flatMap((scope) => scope.metrics)
      .filter(({ descriptor }) => descriptor.name === name)
      .flatMap(({ dataPoints }): any[] => dataPoints);

  it(
    'count as one failure of their queue, however an attempt fails',
    inCluster(async ({ start: boot, sql, schema, settled }) => {
      startMetrics();
      const late = gate();
      const options = { queue: 'mail', attempts: 1, timeout: 200 };
      const bodies = {
        deaf: () => late.opened,
        yielding: ({ signal }) => new Promise((done) => signal.addEventListener('abort', done)),
        damaged: undefined,
        unrestored: undefined,
        slowlyRestored: undefined,
      };
      const jobs = Object.entries(bodies).map(([name, body]) => defineJob(name, body, options));
      const fine = defineJob('fine', undefined, { queue: 'mail' });
      const web = await boot([...jobs, fine], { worker: false }, [OpenTelemetryModule]);
      const names = [...Object.keys(bodies), 'fine'];
      for (const [index, job] of [...jobs, fine].entries()) {
        await web.context.run({ correlationId: names[index] }, () =>
          web.mediator.enqueue(new job.Message()),
        );
      }
      await sql(
        `update ${schema}.job set data = data || '{"payload": 7}' where data ->> 'name' = 'damaged'`,
      );
      await sql(`insert into ${schema}.job (name, data) values ('mail', '"noise"')`);
      const restoreContext = async ({ correlationId }) => {
        if (correlationId === 'unrestored') throw new RangeError('no such user');
        if (correlationId === 'slowlyRestored') await late.opened;
      };
      const { app } = await boot([...jobs, fine], { restoreContext }, [OpenTelemetryModule]);
      await settled(7);
      late.open();
      await app.close();

      const expected = [
        ['damaged', 'UNREADABLE_PAYLOAD'],
        ['deaf', 'JOB_TIMEOUT'],
        ['fine', undefined],
        ['slowlyRestored', 'JOB_TIMEOUT'],
        ['unrestored', 'RangeError'],
        ['yielding', 'JOB_TIMEOUT'],
        [undefined, 'UNREADABLE_PAYLOAD'],
      ];
      const counted = await pointsOf('messaging.client.consumed.messages');
      const consumers = spans().filter(({ kind }) => kind === SpanKind.CONSUMER);
      for (const reports of [counted, consumers]) {
        const found = reports.map(({ attributes }) =>
          ['messaging.destination.name', 'error.type', 'mediator.job.queue'].map(
            (key) => attributes[key],
          ),
        );
        expect(found).toHaveLength(expected.length);
        expect(found).toEqual(expect.arrayContaining(expected.map((row) => [...row, 'mail'])));
      }
      expect(counted.map(({ value }) => value)).toEqual(expected.map(() => 1));
      expect(consumers.filter(({ status }) => status.code === SpanStatusCode.ERROR)).toHaveLength(
        6,
      );
    }),
  );

  it(
    "give a batch one producer span, and their queue's depth and age to a later SDK",
    inCluster(async ({ start: boot, sql, schema }) => {
      const job = defineJob('idle');
      const { app, mediator } = await boot([job], { worker: false }, [OpenTelemetryModule]);
      await mediator.enqueueBatch([new job.Message(1), new job.Message(2)]);
      await expect(mediator.enqueue(new job.Message(() => 1))).rejects.toThrow(/function/);
      expect(spans()).toMatchObject([
        { name: 'send idle', attributes: { 'messaging.batch.message_count': 2 } },
        { name: 'send idle', status: { code: SpanStatusCode.ERROR } },
      ]);

      await sql(
        `update ${schema}.job set (created_on, start_after) = (select at, at from (select now() - interval '1 h') t (at))`,
      );
      startMetrics();
      const [age] = await until(async () => {
        const points = await pointsOf('mediator.queue.oldest_due.age');
        return points.length > 0 && points;
      });
      expect(age.attributes).toEqual({ 'mediator.job.queue': 'default' });
      expect(Math.floor(age.value / 600)).toBe(6);
      await app.get(Jobs).cancel((await sql(`select id from ${schema}.job`))[0].id);
      const depths = await pointsOf('mediator.queue.jobs');
      expect(
        depths.map(({ attributes, value }) => [attributes['mediator.job.state'], value]),
      ).toEqual([
        ['waiting', 1],
        ['running', 0],
        ['failed', 0],
      ]);
    }),
  );
});
