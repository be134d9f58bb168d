import { chmodSync, cpSync, mkdirSync, writeFileSync } from 'node:fs';
import { posix } from 'node:path';
import ts from 'typescript';
import { entries, manifest } from '../entries.js';
import { buildWhenStale } from './freshness.js';
import { indentWithTabs } from './indent.js';
import { commonJsEntry, esmEntry } from './shared-entries.js';
import { exportedNames, importLoosely, replaceSpecifiers } from './module-syntax.js';
import { checkedPeers, isCheckedPeer, peerCheck } from './peers.js';

const BIN = manifest.bin[manifest.name];
const { config } = ts.readConfigFile('tsconfig.json', ts.sys.readFile);
const base = ts.parseJsonConfigFileContent(config, ts.sys, process.cwd()).options;

const declarations = new Map();

buildWhenStale({ name: 'package', inputs: ['libs'], outputs: manifest.files }, () => {
  const sources = entries.map((entry) => `libs/${entry.module}.ts`);
  const binSource = BIN.replace('dist/esm', 'libs').replace(/\.js$/, '.ts');
  const commonJs = {
    module: ts.ModuleKind.CommonJS,
    moduleResolution: ts.ModuleResolutionKind.Bundler,
  };
  // Comments stay in the declarations alone, which keeps the package small.
  const code = { noCheck: true, removeComments: true };
  const types = { declaration: true, emitDeclarationOnly: true, stripInternal: true };
  compile('esm', [...sources, binSource], types);
  compile('esm', [...sources, binSource], code);
  // The Nest CLI loads schematics with `require`, so they are in this build alone.
  compile('cjs', [...sources, 'libs/schematics/src/index.ts'], { ...commonJs, ...code });
  for (const entry of entries) writeDeclarations(`dist/esm/${entry.module}.d.ts`);
  write('dist/cjs/package.json', '{ "type": "commonjs" }\n');

  for (const entry of entries.filter(({ file, module }) => file !== module)) {
    const names = exportedNames(`dist/esm/${entry.module}.js`);
    write(`dist/esm/${entry.file}.js`, esmEntry(entry, names));
    write(`dist/cjs/${entry.file}.js`, commonJsEntry(entry, names));
    if (entry.name in checkedPeers) write(`dist/cjs/${entry.file}.peers.js`, peerCheck(entry));
  }
  for (const asset of ['collection.json', 'schemas', 'templates']) {
    cpSync(`libs/schematics/${asset}`, `dist/cjs/schematics/${asset}`, { recursive: true });
  }
  chmodSync(BIN, 0o755);
});

function compile(format, roots, options) {
  const output = { noEmit: false, rootDir: 'libs', outDir: `dist/${format}` };
  const program = ts.createProgram(roots, { ...base, ...output, ...options });
  const { diagnostics } = program.emit(undefined, (file, emitted) => {
    const text = indentWithTabs(file, emitted);
    if (file.endsWith('.d.ts')) declarations.set(file, linkEntries(file, text, format, 'module'));
    else write(file, importLoosely(file, linkEntries(file, text, format, 'file'), isCheckedPeer));
  });
  const problems = [...ts.getPreEmitDiagnostics(program), ...diagnostics];
  if (problems.length === 0) return;
  console.error(ts.formatDiagnostics(problems, ts.createCompilerHost(base)));
  process.exit(1);
}

/** Writes a declaration file and those that it imports, for both builds. The rest stay out. */
function writeDeclarations(file) {
  const text = declarations.get(file);
  if (!declarations.delete(file)) return;
  write(file, text);
  write(file.replace('dist/esm', 'dist/cjs'), text);
  for (const { fileName } of ts.preProcessFile(text).importedFiles) {
    writeDeclarations(posix.join(posix.dirname(file), fileName.replace(/\.js$/, '.d.ts')));
  }
}

/** Turns `nestjs-mediator/…` into relative paths, which also hold for a linked or aliased install. */
function linkEntries(file, text, format, target) {
  return replaceSpecifiers(file, text, (specifier) => {
    const entry = entries.find((candidate) => candidate.specifier === specifier);
    if (!entry) return specifier;
    const path = posix.relative(posix.dirname(file), `dist/${format}/${entry[target]}.js`);
    return path.startsWith('.') ? path : `./${path}`;
  });
}

function write(file, text) {
  mkdirSync(posix.dirname(file), { recursive: true });
  writeFileSync(file, text);
}
