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
import { JobsModule } from 'nestjs-mediator/pg-boss';
import { until } from '../jobs/harness.js';
import { createDatabase } from '../support/postgres.js';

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
  await trace
    .getTracer('app')
    .startActiveSpan('boot', (span) => startWith({ pollInterval: 500 }).finally(() => span.end()));

  const finished = () => paths().filter((path) => /(Ledger|PlaceHandler)$/.test(path));
  await until(() => finished().length === 5);
  expect(finished()).toEqual([
    'PlaceHandler',
    'PlaceHandler > Ledger',
    'request > PlaceHandler',
    'request > PlaceHandler',
    'request > PlaceHandler > Ledger',
  ]);
  const attempts = spans().filter(({ attributes }) => attributes['messaging.message.id'] === id);
  expect(
    attempts.map(({ kind, attributes }) => [
      kind,
      attributes['mediator.job.attempt'],
      attributes['error.type'],
    ]),
  ).toEqual([
    [SpanKind.CONSUMER, 1, 'Error'],
    [SpanKind.CONSUMER, 2, undefined],
  ]);
  expect(spanOf('Ledger').kind).toBe(SpanKind.CONSUMER);
  expect(spanOf('Ledger').attributes['messaging.destination.subscription.name']).toBe('ledger');
  expect(spanOf('PriceHandler').kind).toBe(SpanKind.INTERNAL);
});
