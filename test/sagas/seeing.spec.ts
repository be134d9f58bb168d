import { Readable } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { context, propagation, trace } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { W3CTraceContextPropagator } from '@opentelemetry/core';
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-base';
import { OpenTelemetryModule } from 'nestjs-mediator/opentelemetry';
import pg from 'pg';
import { run } from '../../libs/cli/src/cli.js';
import { prepare } from './kit.js';
import { connection, Fulfilment, Paid, Placed, Stock } from './shop.module.js';

const module = fileURLToPath(new URL('shop.module.ts', import.meta.url));

async function cli(line) {
  const result = { status: -1, out: '', err: '' };
  result.status = await run(['--module', module, ...line.split(' ')], {
    cwd: process.cwd(),
    stdin: () => Readable.from([]),
    out: (text) => (result.out += text.replace(/ {2,}/g, ' ')),
    err: (text) => (result.err += text),
    colour: false,
  });
  return result;
}

describe('inspecting sagas', () => {
  it('lists them with their events and timers, and none of their own messages', async () => {
    const { out } = await cli('list');
    expect(out).toContain('orders.fulfilment start orders.placed Fulfilment.start AppModule');
    expect(out).toContain('orders.fulfilment timer payment Fulfilment.expired AppModule');
    expect(out).not.toContain('mediator.');
    expect(JSON.parse((await cli('list --sagas --json')).out).sagas[0].steps).toHaveLength(4);
    expect((await cli('check')).out).toContain('2 subscribers, 0 actions, 1 saga.');
  });

  it('explains one by name or class, and shows it in the chain of its event', async () => {
    const { out } = await cli('explain Fulfilment');
    expect(out.split('\n')).toEqual([
      'orders.fulfilment (Fulfilment): saga in AppModule, state version 1',
      ' start orders.placed Fulfilment.start',
      ' event orders.paid Fulfilment.paid',
      ' timer payment Fulfilment.expired',
      ' failure stock.reserve Fulfilment.soldOut',
      '',
    ]);
    expect((await cli('explain orders.fulfilment')).out).toBe(out);
    expect((await cli('explain Paid')).out).toContain('Fulfilment saga in AppModule');
  });

  it('draws them', async () => {
    const { out } = await cli('graph');
    const node = (label) => new RegExp(`(n\\d+)\\W+"${label}"`).exec(out)![1];
    const saga = node('orders.fulfilment');
    expect(out).toContain(`${node('orders.placed')} -.->|"start: start"| ${saga}`);
    expect(out).toContain(`${node('payment')} -.->|"timer: expired"| ${saga}`);
    expect(out).toContain(`${node('stock.reserve')} -.->|"failure: soldOut"| ${saga}`);
  });

  it.each([
    ['sagas', /argument is missing.*sagas list\|show/],
    ['sagas show orders.fulfilment', /argument is missing/],
    ['sagas show a b c', /'c' is not expected/],
    ['sagas show a b --status stuck', /show takes no --status/],
    ['sagas list --status lost', /Use one of: running/],
    ['sagas list --limit 0', /from 1 to 1000/],
  ])('refuses %s', async (line, err) => {
    expect(await cli(line)).toEqual({ status: 2, out: '', err: expect.stringMatching(err) });
  });
});

describe('running sagas', () => {
  const exporter = new InMemorySpanExporter();
  let db;
  let app;
  beforeAll(async () => {
    context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
    propagation.setGlobalPropagator(new W3CTraceContextPropagator());
    trace.setGlobalTracerProvider(
      new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }),
    );
    db = await prepare();
    app = await db.start([Fulfilment, Stock], { imports: [OpenTelemetryModule] });
    connection.pool = new pg.Pool({ connectionString: db.url });
  });
  afterAll(async () => {
    await connection.pool.end();
    await db.drop();
    for (const api of [context, propagation, trace]) api.disable();
  });

  it("makes each step a span, in its publisher's trace", async () => {
    const request = trace.getTracer('app').startSpan('request');
    await context.with(trace.setSpan(context.active(), request), async () => {
      await app.publish(new Placed('traced'));
      await db.idle('traced');
      await app.publish(new Paid('traced'));
      await db.idle('traced');
    });
    const steps = exporter
      .getFinishedSpans()
      .filter(({ attributes }) => attributes['mediator.handler'] === 'Fulfilment');
    expect(steps.map(({ name }) => name)).toEqual([
      'process orders.placed',
      'process mediator.owned-job-ended',
      'process orders.paid',
    ]);
    for (const step of steps) {
      expect(step.spanContext().traceId).toBe(request.spanContext().traceId);
      expect(step.attributes).toMatchObject({
        'messaging.destination.subscription.name': 'orders.fulfilment',
        'mediator.tenant.id': 'a',
      });
    }
  });

  it('lists, shows and aborts instances on the command line', async () => {
    await app.publish(new Placed('-x'), { id: 'b', region: 'eu' });
    await db.idle('-x');
    expect((await cli('sagas list --status running --tenant b')).out).toMatch(
      /\n orders.fulfilment -x b region=eu running \S+ -\n$/,
    );
    expect((await cli('sagas abort Fulfilment -- -x')).err).toMatch(
      /only in another tenant. Give --tenant b --tenant region=eu/,
    );

    const target = 'orders.fulfilment --tenant b --tenant region=eu -- -x';
    expect((await cli(`sagas show ${target}`)).out).toMatch(
      /Status running\n Started by ada\n State {"total":"12"}\n Timer payment [^]*History[^]*succeeded stock.reserve/,
    );
    expect((await cli(`sagas abort --reason fraud ${target}`)).out).toMatch(/is abort(ing|ed)\./);
    await db.idle('-x');
    expect((await db.jobsOf('-x')).map(({ data }) => data.name)).toContain('stock.release');
    const shown = JSON.parse((await cli(`sagas show --json ${target}`)).out);
    expect(shown).toMatchObject({ status: 'aborted', reason: 'fraud' });
  });
});
