const spec = '\\.spec\\.ts$';
const publicEntry = '^libs/[^/]+/src/index\\.ts$';
const forbid = (name, comment, from, to) => ({ name, comment, severity: 'error', from, to });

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
