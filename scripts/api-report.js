// Compares each entry's public API with its committed report. `--update` rewrites the reports.
import { Extractor, ExtractorConfig } from '@microsoft/api-extractor';
import { cpSync, globSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import './build/package.js';
import { replaceSpecifiers } from './build/module-syntax.js';
import { entries, manifest } from './entries.js';

const update = process.argv.includes('--update');
const work = resolve('dist/api');

// The build links entries by relative path. With their public names back, and the package
// installed beside them, an add-on's report imports the core's types instead of repeating them.
rmSync(work, { recursive: true, force: true });
for (const folder of [work, join(work, 'node_modules', manifest.name)]) {
  cpSync('dist/esm', join(folder, 'dist/esm'), { recursive: true });
  cpSync('package.json', join(folder, 'package.json'));
}
writeFileSync(join(work, 'package.json'), '{ "name": "report", "type": "module" }');
const built = (path) => join(work, 'dist/esm', path);
for (const file of globSync(built('**/*.d.ts'))) {
  const byName = (specifier) =>
    entries.find(({ module }) => built(`${module}.js`) === join(dirname(file), specifier))
      ?.specifier ?? specifier;
  writeFileSync(file, replaceSpecifiers(file, readFileSync(file, 'utf8'), byName));
}

for (const { name, module, specifier } of entries) {
  const config = ExtractorConfig.prepare({
    configObjectFullPath: undefined,
    packageJsonFullPath: join(work, 'package.json'),
    packageJson: { name: manifest.name },
    configObject: {
      projectFolder: work,
      mainEntryPointFilePath: built(`${module}.d.ts`),
      newlineKind: 'lf',
      compiler: {
        overrideTsconfig: {
          compilerOptions: {
            module: 'nodenext',
            strict: true,
            skipLibCheck: true,
            types: ['node'],
          },
          files: [built(`${module}.d.ts`)],
        },
      },
      apiReport: {
        enabled: true,
        includeForgottenExports: true,
        reportFileName: name,
        reportFolder: resolve('libs', module.split('/')[0]),
        reportTempFolder: work,
      },
    },
  });
  const { apiReportChanged, errorCount } = Extractor.invoke(config, {
    localBuild: update,
    printApiReportDiff: !update,
    messageCallback(message) {
      message.handled = true;
      if (message.logLevel === 'error' || message.messageId.endsWith('diff'))
        console.error(message.text);
    },
  });
  const unannounced = apiReportChanged && !update;
  console.log(`${specifier}: ${apiReportChanged ? 'changed' : 'unchanged'}`);
  if (unannounced) console.error('If that is intended, run `npm run update:api` and commit it.');
  if (unannounced || errorCount > 0) process.exitCode = 1;
}
rmSync(work, { recursive: true });
