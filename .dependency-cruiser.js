const spec = '\\.spec\\.ts$';
const publicEntry = '^libs/[^/]+/src/index\\.ts$';
const forbid = (name, comment, from, to) => ({ name, comment, severity: 'error', from, to });

const sample = '^apps/workspaces/src';

/** The sample's folders, lowest first. Each may import only those before it in its list. */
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

function inOrder(parent, folders) {
  const anyOf = (names) => `${sample}/${parent}/(${names.join('|')})/`;
  const list = `${parent.toUpperCase()} in .dependency-cruiser.js`;
  return [
    ...folders.map((folder, at) =>
      forbid(
        `${parent}-import-one-way`,
        `A folder imports only those before it in ${list}. To reach a later one, publish an event.`,
        { path: anyOf([folder]) },
        { path: `${sample}/${parent}/`, pathNot: anyOf(folders.slice(0, at + 1)) },
      ),
    ),
    forbid(
      `${parent}-folder-is-listed`,
      `Add the folder to ${list}, after those that it imports.`,
      { path: `${sample}/${parent}/`, pathNot: anyOf(folders) },
      {},
    ),
  ];
}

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
    ...inOrder('platform', PLATFORM),
    ...inOrder('features', FEATURES),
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
