import { posix } from 'node:path';
import type { Rule, Tree } from '@angular-devkit/schematics';
import type * as Prettier from 'prettier';
import { type Kind, partsOf } from './kinds.js';
import { parseName } from './names.js';
import { importExtension, loadTool, nearestModule, readText, sourceRootOf } from './project.js';
import { importOnce, imports } from './root-module.js';
import { ruleFor } from './rules.js';
import { addToModule, topLevelNames } from './source-file.js';
import { render } from './templates.js';

/** Described in schemas/generate.json. */
export interface GenerateOptions {
  name: string;
  path?: string;
  sourceRoot?: string;
  action?: boolean;
  flat?: boolean;
  spec?: boolean;
  specFileSuffix?: string;
  skipImport?: boolean;
  format?: boolean;
  language?: string;
}

/** The tree reaches the disk only when the rule ends well, so a refusal changes nothing. */
export function generate(kind: Kind, given: GenerateOptions, templates: string): Rule {
  return async (tree, { logger }) => {
    const options = checked(given);
    const parts = partsOf(kind, options.action ?? false);
    const { folders, ...names } = parseName(
      options.name,
      options.path ?? '',
      parts[0]?.register?.ending,
    );
    const sourceRoot = sourceRootOf(tree, options.sourceRoot);
    const folder = posix.join(sourceRoot, ...folders, options.flat ? '' : names.fileName);
    const ext = importExtension(tree, folder);
    const values = { ...names, ext, ...ruleFor(tree, folder) };
    const module = options.skipImport ? undefined : nearestModule(tree, folder);

    for (const { template, suffix, hasSpec, register } of parts) {
      const stem = posix.join(folder, `${names.fileName}.${suffix}`);
      const fill = (name: string): string => render(tree, templates, name, values);
      create(tree, `${stem}.ts`, fill(template));
      if (hasSpec && options.spec !== false) {
        create(tree, `${stem}.${options.specFileSuffix ?? 'spec'}.ts`, fill(`${template}.spec`));
      }
      if (!register || options.skipImport) continue;
      const symbol = names.className + register.ending;
      if (!module) {
        logger.warn(`Found no *.module.ts. Add ${symbol} to your ${register.list} by hand.`);
        continue;
      }
      const from = `./${posix.relative(posix.dirname(module), stem)}${ext}`;
      const entry = { list: register.list, symbol, from };
      tree.overwrite(module, addToModule(module, readText(tree, module)!, entry));
      if (register.list === 'controllers') {
        importOnce(tree, sourceRoot, 'ActionsModule', 'nestjs-mediator/actions');
      }
    }
    if (kind === 'saga' && module) {
      importOnce(tree, sourceRoot, 'SagasModule', 'nestjs-mediator/sagas');
      for (const need of unmetNeedsOfSagas(tree, sourceRoot)) logger.warn(need);
    }
    if (options.format) await format(tree);
  };
}

/** These modules take the app's own connection, which a generator cannot know. */
function unmetNeedsOfSagas(tree: Tree, sourceRoot: string): string[] {
  return [['JobsModule'], ['PostgresModule', 'MikroOrmMediatorModule']]
    .filter((any) => !any.some((symbol) => imports(tree, tree.getDir(sourceRoot), symbol)))
    .map((any) => `A saga needs ${any.join(' or ')}. Import it, or the app will not start.`);
}

function checked(options: GenerateOptions): GenerateOptions {
  if ((options.language ?? 'ts') !== 'ts') {
    throw new Error('The generators write TypeScript. Set "language": "ts" in nest-cli.json.');
  }
  if (!/^\w[\w.-]*$/.test(options.specFileSuffix ?? 'spec')) {
    throw new Error(
      `${JSON.stringify(options.specFileSuffix)} cannot end a file name. Try "spec".`,
    );
  }
  // `nest g` rejects flags that it does not know, and hands what follows `--` over as the path.
  if (options.path === '--action') return { ...options, path: '', action: true };
  return { ...options, path: options.path?.replace(/^--path=/, '') };
}

function create(tree: Tree, path: string, text: string): void {
  if (tree.exists(path)) {
    throw new Error(`${path.slice(1)} already exists. Choose another name, or remove it first.`);
  }
  const clash = topLevelNames(text).find((name, at, all) => all.indexOf(name) !== at);
  if (clash) {
    throw new Error(`${path.slice(1)} would define ${clash} twice. Choose another name.`);
  }
  tree.create(path, text);
}

async function format(tree: Tree): Promise<void> {
  const prettier = loadTool<typeof Prettier>('prettier');
  for (const path of new Set(tree.actions.map((change) => change.path))) {
    const filepath = `.${path}`;
    const settings = await prettier.resolveConfig(filepath, { editorconfig: true });
    tree.overwrite(path, await prettier.format(readText(tree, path)!, { ...settings, filepath }));
  }
}
