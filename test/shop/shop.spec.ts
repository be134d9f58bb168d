import { globSync, readFileSync } from 'node:fs';
import { Test } from '@nestjs/testing';
import { MediatorContext } from 'nestjs-mediator';
import { MediatorFake } from 'nestjs-mediator/testing';
import { DataSource } from 'typeorm';
import { AppModule } from '../../apps/shop/src/app.module.js';
import { ShipOrder } from '../../apps/shop/src/orders/ship-order.js';
import { createDatabase } from '../support/postgres.js';

const read = (file) => readFileSync(file, 'utf8');

describe('the source of the shop', () => {
  const files = globSync('src/**/*.ts', { cwd: 'apps/shop' });

  it('is what the tutorial ends with', () => {
    const blocks = read('docs/getting-started.md').matchAll(/^```ts\n\/\/ (\S+)\n(.*?)^```/gms);
    const written = Object.fromEntries([...blocks].map(([, file, text]) => [file, text]));
    expect(written).toEqual(Object.fromEntries(files.map((f) => [f, read(`apps/shop/${f}`)])));
  });

  it('has under 400 lines', () => {
    expect(files.flatMap((file) => read(`apps/shop/${file}`).split('\n')).length).toBeLessThan(400);
  });
});

describe('the shop', () => {
  const outerUrl = process.env.DATABASE_URL;
  let database, app, spy;

  async function call(tenant, body?) {
    const response = await fetch(`${await app.getUrl()}/api/orders`, {
      headers: { 'content-type': 'application/json', ...(tenant && { 'x-tenant': tenant }) },
      ...(body && { method: 'POST', body: JSON.stringify(body) }),
    });
    return { status: response.status, body: await response.json() };
  }

  beforeAll(async () => {
    database = await createDatabase();
    process.env.DATABASE_URL = database.url;
    const module = await Test.createTestingModule({ imports: [AppModule] }).compile();
    app = module.createNestApplication({ logger: false, forceCloseConnections: true });
    await app.listen(0, '127.0.0.1');
    spy = MediatorFake.spyOn(app);
  });

  afterAll(async () => {
    await app?.close();
    await database?.drop();
    process.env.DATABASE_URL = outerUrl ?? '';
  });

  it('ships an order in a job, and hides it from the other tenant', async () => {
    const { body } = await call('acme', { sku: 'book', quantity: 2 });
    await spy.settle({ timeout: 30_000 });

    spy.assertHandledTimes(ShipOrder, 1, { orderId: body.id });
    expect((await call('acme')).body).toMatchObject([{ id: body.id, sku: 'book', shipped: true }]);
    expect((await call('globex')).body).toEqual([]);
    const sql = () => app.get(DataSource).query('select id from orders');
    expect(await app.get(MediatorContext).run({ tenant: { id: 'globex' } }, sql)).toEqual([]);
  });

  it('refuses an invalid order, an unknown tenant and no tenant', async () => {
    const order = { sku: 'book', quantity: 1 };
    expect((await call('acme', { ...order, quantity: 0 })).status).toBe(400);
    expect((await call('initech', order)).status).toBe(403);
    expect((await call(undefined, order)).body.code).toBe('MISSING_TENANT');
  });
});
