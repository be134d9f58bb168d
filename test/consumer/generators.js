import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { it } from 'node:test';

/** The generators' tests, for a project with the Nest CLI and the package installed. */
export function itGenerates(project) {
  const generate = (...args) => project.run('nest', 'g', '-c', 'nestjs-mediator', ...args);
  const has = (file) => existsSync(join(project.root, file));

  it('is wired in by nest add, once', () => {
    project.run('nest', 'add', 'nestjs-mediator', '--skip-install');
    project.run('nest', 'add', 'nestjs-mediator', '--skip-install');
    assert.equal(project.read('src/app.module.ts').split('MediatorModule.forRoot()').length, 2);
  });

  it('generates each kind into the nearest module', () => {
    project.run('nest', 'g', 'module', 'orders');
    generate('command', 'orders/create-order', '--', '--action');
    generate('query', 'orders/get-order', '--flat', '--', '--action');
    generate('command', 'cancel-order', 'orders', '--no-spec');
    generate('notification', 'orders/order-placed');
    generate('event', 'orders/order-paid');
    generate('internal-handler', 'audit/store');
    generate('pipeline', 'timing');
    // Left out of the modules, as this app has no database.
    generate('saga', 'orders/fulfilment', '--skip-import');
    generate('action', 'orders/export-orders');

    assert.match(project.read('src/orders/orders.module.ts'), /CreateOrderAction/);
    assert.match(project.read('src/app.module.ts'), /TimingPipeline/);
    assert.ok(has('src/orders/get-order.handler.spec.ts'));
    assert.ok(has('src/orders/cancel-order/cancel-order.handler.ts'));
    assert.ok(!has('src/orders/cancel-order/cancel-order.handler.spec.ts'));
  });

  it('takes --action and --path from the schematics command', () => {
    project.run(
      'schematics',
      'nestjs-mediator:query',
      'find-order',
      '--path',
      'orders',
      '--action',
    );
    assert.ok(has('src/orders/find-order/find-order.action.ts'));
  });

  it('writes nothing in a dry run, or when one of the files exists', () => {
    project.write('src/taken/taken.handler.ts', 'export const mine = true;\n');
    const before = project.read('src/app.module.ts');
    assert.match(generate('command', 'dry', '--dry-run'), /CREATE .*dry\.command\.ts/);
    const refusal = project.attempt('nest', 'g', '-c', 'nestjs-mediator', 'command', 'taken');

    assert.match(refusal.output, /src\/taken\/taken\.handler\.ts already exists/);
    assert.ok(!has('src/dry') && !has('src/taken/taken.command.ts'));
    assert.equal(project.read('src/app.module.ts'), before);
  });

  it('builds, and serves the generated routes', () => {
    project.run('nest', 'build');
    project.copyFixture('scripts/generated-routes.mjs', 'generated-routes.mjs');
    project.run('node', 'generated-routes.mjs');
  });

  it('inspects and sends the generated messages with the bin', () => {
    const bin = (...args) => project.run('nestjs-mediator', ...args);
    bin('check');
    assert.match(bin('graph'), /CreateOrderHandler/);
    assert.match(bin('explain', 'orders.create-order'), /CreateOrderHandler/);
    assert.match(bin('send', 'orders.create-order', '--id', '7'), /"id": ?"7"/);
    assert.match(bin('list'), /orders\.create-order.*CreateOrderHandler/);
  });
}
