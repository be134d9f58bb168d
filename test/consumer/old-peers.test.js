import assert from 'node:assert/strict';
import { before, describe, it } from 'node:test';
import { Project, tarball } from './project.js';

describe('a Nest 11 project with optional peers that are too old', () => {
  const project = new Project('old-peers');

  before(() => {
    const dependencies = {
      '@mikro-orm/core': '^6.4.0',
      '@nestjs/common': '11.2.14',
      '@nestjs/core': '11.2.14',
      '@nestjs/cqrs': '11.0.3',
      'class-validator': '0.13.2',
      keyv: '^4.5.4',
      'pg-boss': '^10.1.0',
    };
    project.write('package.json', JSON.stringify({ private: true, dependencies }));
    project.install();
    project.install(tarball);
  });

  it('runs the core, and names the version that class-validator rules need', () => {
    project.write(
      'app.cjs',
      `const { Module } = require('@nestjs/common');
      const { NestFactory } = require('@nestjs/core');
      const { IsInt } = require('class-validator');
      const { CommandHandler, Mediator, MediatorModule } = require('nestjs-mediator');
      require('nestjs-mediator/cache');
      class Ping {}
      if (process.argv[2]) IsInt()(Ping.prototype, 'id');
      class PingHandler { handle() { return 'pong'; } }
      CommandHandler(Ping)(PingHandler);
      class App {}
      Module({ imports: [MediatorModule], providers: [PingHandler] })(App);
      NestFactory.createApplicationContext(App, { logger: false })
        .then((app) => app.get(Mediator).send(new Ping()))
        .then(console.log);`,
    );
    assert.match(project.run('node', 'app.cjs'), /pong/);
    assert.match(project.attempt('node', 'app.cjs', 'ruled').output, /need class-validator 0\.14/);
  });

  const pgBoss = /nestjs-mediator\/pg-boss needs pg-boss@\^12\.\d+\.\d+, but 10\./;
  for (const [code, expected] of [
    ["require('nestjs-mediator/pg-boss')", pgBoss],
    ["import('nestjs-mediator/pg-boss')", pgBoss],
    ["require('nestjs-mediator/mikro-orm')", /needs @mikro-orm\/core@\^7\.\d+\.\d+, but 6\./],
    // Node looks for every imported package before it runs any code.
    ["import('nestjs-mediator/mikro-orm')", /(needs|Cannot find package) '?@mikro-orm\//],
  ]) {
    it(`says what is needed for ${code}`, () => {
      const { status, output } = project.attempt('node', '-e', code);
      assert.notEqual(status, 0);
      assert.match(output, expected);
    });
  }
});
