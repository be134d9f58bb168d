// npm refuses to install beside an optional peer that is out of range, even in an app that never
// loads the add-on. So package.json accepts any version, and the ranges that are tested are here.
export const testedRanges = {
  '@mikro-orm/core': '^7.2.5',
  '@mikro-orm/decorators': '^7.2.5',
  '@mikro-orm/nestjs': '^7.1.0',
  '@mikro-orm/postgresql': '^7.2.5',
  '@nestjs/swagger': '^11.2.0 || ^12.1.3',
  '@opentelemetry/api': '^1.9.1',
  'class-transformer': '^0.5.1',
  'class-validator': '^0.14.1 || ^0.15.1',
  keyv: '^5.6.0',
  pg: '^8.0.0',
  'pg-boss': '^12.40.0',
};

/** The peers whose version an entry checks as it loads. Each range is one caret, from 1.0 up. */
export const checkedPeers = {
  'mikro-orm': [
    '@mikro-orm/core',
    '@mikro-orm/decorators',
    '@mikro-orm/nestjs',
    '@mikro-orm/postgresql',
  ],
  opentelemetry: ['@opentelemetry/api'],
  'pg-boss': ['pg-boss'],
  postgres: ['pg'],
};

export const isCheckedPeer = (specifier) =>
  Object.values(checkedPeers)
    .flat()
    .some((name) => specifier === name || specifier.startsWith(`${name}/`));

/** The CommonJS file that both builds of an entry load first. */
export function peerCheck({ name, specifier }) {
  const ranges = Object.fromEntries(checkedPeers[name].map((peer) => [peer, testedRanges[peer]]));
  return `'use strict';
if (typeof __dirname === 'string') {
  checkPeers(${JSON.stringify(specifier)}, ${JSON.stringify(ranges)}, __dirname);
}

${checkPeers.toString()}
`;
}

// Its text is copied into the package. A peer that it cannot find, as in a bundle, is not judged.
function checkPeers(entry, ranges, start) {
  const { existsSync, readFileSync } = process.getBuiltinModule('node:fs');
  const { dirname, join } = process.getBuiltinModule('node:path');
  // A peer's `exports` may hide its package.json from require().
  const versionOf = (name, folder) => {
    const file = join(folder, 'node_modules', name, 'package.json');
    if (existsSync(file)) return JSON.parse(readFileSync(file, 'utf8')).version;
    return dirname(folder) === folder ? undefined : versionOf(name, dirname(folder));
  };
  const wrong = Object.entries(ranges).flatMap(([name, range]) => {
    const version = versionOf(name, start);
    if (version === undefined) return [];
    const [has, needs] = [version, range].map((text) => text.match(/\d+/g).map(Number));
    const fits = has[0] === needs[0] && (has[1] - needs[1] || has[2] - needs[2]) >= 0;
    return fits ? [] : [`${name}@${range}, but ${version} is installed`];
  });
  if (wrong.length === 0) return;
  throw Object.assign(
    new Error(
      `${entry} needs ${wrong.join('; and ')}. Install a version in that range, or do without this add-on.`,
    ),
    { code: 'UNSUPPORTED_PEER' },
  );
}
