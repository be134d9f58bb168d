const spec = '\\.spec\\.ts$';
const publicEntry = '^libs/[^/]+/src/index\\.ts$';
const forbid = (name, comment, from, to) => ({ name, comment, severity: 'error', from, to });

const sample = '^apps/workspaces/src';

// Folders, lowest first. Each may import only those before it in its list.
const CORE = [
  'messages',
  'rules',
  'container',
  'settings',
  'context',
  'declarations',
  'extending',
  'binding',
  'jobs',
  'logging',
  'authorization',
  'validation',
  'resilience',
  'discovery',
  'planning',
  'dispatch',
];
const PG_BOSS = [
  'options',
  'format',
  'storage',
  'catalog',
  'enqueue',
  'schedules',
  'operating',
  'housekeeping',
  'worker',
  'driving',
  'start-up',
];
const PLATFORM = [
  'running',
  'orm',
  'security',
  'input',
  'openapi',
  'pipelines',
  'services',
  'seeding',
  'caching',
  'mail',
];
const FEATURES = [
  'workspaces',
  'activity',
  'users',
  'namespaces',
  'teams',
  'members',
  'access',
  'invitations',
  'entitlements',
  'webhooks',
  'projects',
  'documents',
  'dashboard',
  'export',
  'demo',
];

function inOrder(name, parent, folders, remedy) {
  const anyFolder = `${parent}/[^/]+/`;
  const anyOf = (names) => `${parent}/(${names.join('|')})/`;
  const list = `${name.toUpperCase().replace('-', '_')} in .dependency-cruiser.js`;
  return [
    ...folders.map((folder, at) =>
      forbid(
        `${name}-imports-one-way`,
        `A folder imports only those before it in ${list}. ${remedy}`,
        { path: anyOf([folder]) },
        { path: anyFolder, pathNot: anyOf(folders.slice(0, at + 1)) },
      ),
    ),
    forbid(
      `${name}-folder-is-listed`,
      `Add the folder to ${list}, after those that it imports.`,
      { path: anyFolder, pathNot: anyOf(folders) },
      {},
    ),
  ];
}

const MOVE_IT_DOWN = 'Move what both need to an earlier folder.';
const PUBLISH = 'To reach a later one, publish an event.';

export default {
  forbidden: [
    forbid(
      'no-cycles',
      'Modules must not need each other, even for types.',
      {},
      {
        circular: true,
      },
    ),
    forbid('no-unresolved', 'Every import must resolve.', {}, { couldNotResolve: true }),
    forbid(
      'core-imports-no-add-on',
      'Add-ons plug into the core, never the other way round.',
      { path: '^libs/core/' },
      { path: '^libs/', pathNot: '^libs/core/' },
    ),
    forbid(
      'add-ons-stand-apart',
      'An add-on needs the core alone. Only the CLI reads the others.',
      { path: '^libs/([^/]+)/', pathNot: '^libs/(core|cli|mikro-orm)/' },
      { path: '^libs/', pathNot: ['^libs/$1/', '^libs/core/'] },
    ),
    forbid(
      'mikro-orm-stands-on-postgres',
      'The MikroORM add-on needs the core and the gate, and no other add-on.',
      { path: '^libs/mikro-orm/' },
      { path: '^libs/', pathNot: '^libs/(core|postgres|mikro-orm)/' },
    ),
    forbid(
      'libraries-meet-at-their-index',
      'What another library does not export is not there to use.',
      { path: '^libs/([^/]+)/' },
      { path: '^libs/', pathNot: ['^libs/$1/', publicEntry] },
    ),
    forbid(
      'public-names-only',
      "A relative path skips the entry that gives both builds one identity. Use 'nestjs-mediator'.",
      { path: '^((?:libs|apps)/[^/]+)/' },
      { path: '^libs/', pathNot: '^$1/', dependencyTypesNot: ['aliased'] },
    ),
    forbid(
      'sample-uses-public-names',
      'The sample imports the library as any user would.',
      { path: '^apps/' },
      { path: '^libs/', pathNot: publicEntry },
    ),
    forbid(
      'libraries-stand-alone',
      'The package holds neither the sample nor tests.',
      { path: '^libs/' },
      { path: '^(apps|test|scripts)/' },
    ),
    forbid(
      'sample-ships-no-tests',
      'Only specs may use test/.',
      { path: '^apps/[^/]+/src/' },
      { path: '^test/' },
    ),
    forbid(
      'platform-imports-no-feature',
      'Features stand on the platform, which knows neither them nor the files that compose the app.',
      { path: `${sample}/platform/` },
      { path: `${sample}/`, pathNot: `${sample}/platform/` },
    ),
    forbid(
      'features-import-no-composition',
      'The top files and database/ put the features together, so no feature imports them.',
      { path: `${sample}/features/` },
      { path: `${sample}/`, pathNot: `${sample}/(features|platform)/` },
    ),
    ...inOrder('core', '^libs/core/src', CORE, MOVE_IT_DOWN),
    ...inOrder('pg-boss', '^libs/pg-boss/src', PG_BOSS, MOVE_IT_DOWN),
    ...inOrder('platform', `${sample}/platform`, PLATFORM, MOVE_IT_DOWN),
    ...inOrder('features', `${sample}/features`, FEATURES, PUBLISH),
  ],
  options: {
    exclude: { path: spec },
    doNotFollow: { path: 'node_modules' },
    tsConfig: { fileName: 'tsconfig.json' },
    tsPreCompilationDeps: true,
    enhancedResolveOptions: {
      exportsFields: ['exports'],
      conditionNames: ['import', 'require', 'node', 'default', 'types'],
    },
  },
};
