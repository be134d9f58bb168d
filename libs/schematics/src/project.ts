import { createRequire } from 'node:module';
import { join, posix } from 'node:path';
import type { Tree } from '@angular-devkit/schematics';

/** Loads one of the project's own tools, so that this package depends on none of them. */
export function loadTool<T>(name: string): T {
  const require = createRequire(join(process.cwd(), 'package.json'));
  try {
    require.resolve(name);
  } catch {
    throw new Error(`${name} is not installed in this project. Run: npm install -D ${name}`);
  }
  return require(name) as T;
}

/** Keeps a byte-order mark, which `Tree.readText` would drop. */
export function readText(tree: Tree, path: string): string | undefined {
  return tree.read(path)?.toString('utf8');
}

export function sourceRootOf(tree: Tree, given: string | undefined): string {
  const root = given ?? readSetting(tree, '/nest-cli.json', 'sourceRoot') ?? 'src';
  return posix.join('/', root.replaceAll('\\', '/'));
}

/** What ends a relative import in `folder`: `.js` in an ES module package, and nothing otherwise. */
export function importExtension(tree: Tree, folder: string): string {
  const manifests = foldersUpFrom(folder).map((path) => posix.join(path, 'package.json'));
  const nearest = manifests.find((path) => tree.exists(path));
  return nearest && readSetting(tree, nearest, 'type') === 'module' ? '.js' : '';
}

/** The packages that the manifests at or above `folder` depend on. */
export function dependenciesOf(tree: Tree, folder: string): Set<string> {
  const manifests = foldersUpFrom(folder).map((path) => posix.join(path, 'package.json'));
  return new Set(
    manifests.flatMap((path) => {
      const manifest = tree.exists(path) ? (tree.readJson(path) as Record<string, object>) : {};
      return Object.keys({ ...manifest.dependencies, ...manifest.peerDependencies });
    }),
  );
}

/** The module file in `folder`, or in the closest folder above it that has one. */
export function nearestModule(tree: Tree, folder: string): string | undefined {
  for (const path of foldersUpFrom(folder)) {
    const files: string[] = tree.getDir(path).subfiles.filter((f) => f.endsWith('.module.ts'));
    if (files.length === 0) continue;
    const usual = [`${posix.basename(path)}.module.ts`, 'app.module.ts'];
    const file = files.length === 1 ? files[0] : usual.find((name) => files.includes(name));
    if (file) return posix.join(path, file);
    throw new Error(
      `${path.slice(1)} has several modules (${files.sort().join(', ')}), and none is named after ` +
        'the folder. Pass --skip-import and make the entry by hand.',
    );
  }
  return undefined;
}

function foldersUpFrom(folder: string): string[] {
  return folder === '/' ? [folder] : [folder, ...foldersUpFrom(posix.dirname(folder))];
}

function readSetting(tree: Tree, path: string, key: string): string | undefined {
  const value = tree.exists(path) && (tree.readJson(path) as Record<string, unknown>)[key];
  return typeof value === 'string' ? value : undefined;
}
