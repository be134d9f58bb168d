import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { after, describe, it } from 'node:test';
import { startTemporaryServer } from '../support/temporary-server.js';
import { checkout, manifest, Project, tarball } from './project.js';
import { Reader, sectionsOf } from './reader.js';

// The same versions as in the checkout, so that a new release cannot fail an unrelated change.
const versions = {
  ...manifest.devDependencies,
  '@nestjs/config': '12.0.1',
  '@nestjs/jwt': '12.0.2',
  '@nestjs/passport': '12.0.0',
  'openapi-fetch': '0.17.0',
};
const pinned = (name) => (versions[name] ? `${name}@${versions[name]}` : name);

// What `npm run start:shop` does, but with its data in the test's folder.
const startShop = `(cd '${checkout}' && npm run build:shop) && node '${checkout}/scripts/start-shop.js'`;

const probe = createServer().listen(0, '127.0.0.1');
await once(probe, 'listening');
const { port } = probe.address();
await once(probe.close(), 'close');

const database = await startTemporaryServer();
const project = new Project('shop');
const reader = new Reader(
  project,
  (text) =>
    text
      .replace(/^npm install (.+)/, (_, names) => {
        return `npm install --no-audit --no-fund ${names.split(' ').map(pinned).join(' ')}`;
      })
      .replace('/path/to/nestjs-mediator.tgz', tarball)
      .replace('npm run start:shop', startShop)
      .replace(/postgresql:\/\/[^\s;]+/, database.url)
      .replaceAll('localhost:3000', `localhost:${port}`),
  {
    PORT: String(port),
    DATABASE_URL: undefined,
    npm_config_prefer_offline: 'true',
    npm_config_include: 'dev',
  },
);

after(async () => {
  await reader.stop();
  await database.remove();
});

/** Runs the page's `nest new` with the checkout's CLI. The page's next install gets the packages. */
function createProject(command) {
  const nest = join(checkout, 'node_modules/@nestjs/cli/bin/nest.js');
  const flags = ['--skip-install', '--skip-git', '--skip-skills', '--no-observe'];
  new Project('.').run('node', nest, ...command.split(' ').slice(2), ...flags);
  const settings = JSON.parse(project.read('package.json'));
  delete settings.devDependencies['@nestjs/mau'];
  for (const list of [settings.dependencies, settings.devDependencies]) {
    for (const name in list) if (name.startsWith('@nestjs/')) list[name] = versions[name];
  }
  project.write('package.json', JSON.stringify(settings, null, 2));
}

describe('Getting started', () => {
  const sections = sectionsOf('docs/getting-started.md');
  const [create, enter] = sections[0].steps.splice(0, 2);

  it('makes a project', () => {
    assert.match(create.command, /^npx @nestjs\/cli new shop /);
    assert.equal(enter.command, 'cd shop');
    createProject(create.command);
  });

  for (const { title, steps } of sections) it(title, () => reader.follow(steps));
});

describe('the recipes', () => {
  const sections = ['project', 'http', 'background'].flatMap((page) =>
    sectionsOf(`docs/recipes/${page}.md`),
  );
  const steps = sections.flatMap((section) => section.steps);
  const isInstall = ({ command }) => command?.startsWith('npm install ');
  const isEdit = ({ text, edit }) => text ?? edit;

  // One install and one start serve them all.
  it('are added to the shop', async () => {
    await reader.stop();
    const names = steps.filter(isInstall).flatMap(({ command }) => command.split(' ').slice(2));
    reader.run(`npm install ${[...new Set(names)].join(' ')}`);
    await reader.follow(steps.filter(isEdit));
  });

  it("take a broker's message once, and run a schedule in each tenant", () => {
    project.copyFixture('recipes', 'test');
    assert.match(reader.run('npm run test:e2e -- background --testTimeout 60000'), /2 passed/);
    reader.run('rm test/background.e2e-spec.ts');
  });

  for (const section of sections) {
    const commands = section.steps.filter((step) => !isInstall(step) && !isEdit(step));
    if (commands.length > 0) it(section.title, () => reader.follow(commands));
  }

  it('Passport and JWT', () =>
    reader.follow(sectionsOf('docs/recipes/passport.md').flatMap((section) => section.steps)));
});

describe('the whole project', () => {
  it("passes the README's test", () => {
    const blocks = sectionsOf('README.md')[0].steps.map(({ text }) => text);
    project.write('src/readme.spec.ts', blocks.join('\n'));
    assert.match(reader.run('npm test -- readme'), /Tests +1 passed/);
  });

  it('type-checks, and its typed client refuses a wrong call', () => {
    const call = project.read('client/place-order.ts');
    project.write('client/wrong.ts', call.replace('quantity: 1', "quantity: 'one'"));
    const { output } = project.attempt('tsc', '--noEmit', '--pretty', 'false');
    assert.match(output, /^client\/wrong\.ts\S+ error TS2322: .*'string'.*'number'\.\n$/);
  });
});

describe('apps/shop', () => {
  it('runs on an embedded PostgreSQL, as its README says', () =>
    reader.follow([
      { command: 'unset DATABASE_URL' },
      ...sectionsOf('apps/shop/README.md')[0].steps,
    ]));
});
