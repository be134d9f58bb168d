import { posix } from 'node:path';
import type { DirEntry, Rule, Tree } from '@angular-devkit/schematics';
import { nearestModule, readText, sourceRootOf } from './project.js';
import { addToModule, topLevelNames } from './source-file.js';

/** What `nest add nestjs-mediator` runs. */
export function nestAdd(options: { sourceRoot?: string }): Rule {
  return (tree) => {
    importOnce(tree, sourceRootOf(tree, options.sourceRoot), 'MediatorModule', 'nestjs-mediator');
  };
}

/** Puts `<symbol>.forRoot()` in the root module, unless some module of the app imports it. */
export function importOnce(tree: Tree, sourceRoot: string, symbol: string, from: string): void {
  // A minimal app keeps its only module in main.ts.
  const path = nearestModule(tree, sourceRoot) ?? posix.join(sourceRoot, 'main.ts');
  const text = readText(tree, path);
  if (text === undefined) {
    throw new Error(
      `${sourceRoot.slice(1)} has no root module. Run this in the folder of nest-cli.json, or ` +
        `add ${symbol}.forRoot() to your imports by hand.`,
    );
  }
  if (imports(tree, tree.getDir(posix.dirname(path)), symbol)) return;
  const expression = `${symbol}.forRoot()`;
  tree.overwrite(path, addToModule(path, text, { list: 'imports', symbol, from, expression }));
}

export function imports(tree: Tree, folder: DirEntry, symbol: string): boolean {
  const inFile = (name: string): boolean => {
    if (!name.endsWith('.module.ts') && name !== 'main.ts') return false;
    const text = readText(tree, posix.join(folder.path, name)) ?? '';
    return text.includes(symbol) && topLevelNames(text).includes(symbol);
  };
  return (
    folder.subfiles.some(inFile) ||
    folder.subdirs.some(
      (name) => name !== 'node_modules' && imports(tree, folder.dir(name), symbol),
    )
  );
}
