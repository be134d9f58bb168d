import { statSync } from 'node:fs';
import { relative, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { DynamicModule, Type } from '@nestjs/common';
import type { Arguments } from '../arguments.js';
import { summarize, UsageError } from '../failure.js';
import { findRootModule } from './find-module.js';

// The only export that is ever called: any other function might start the app.
const FACTORY = 'createAppModule';

/** Imports the app's root module, from either module format. */
export async function loadRootModule(args: Arguments, cwd: string): Promise<DynamicModule> {
  const given = args.value('module');
  const file = given ? resolve(cwd, given) : findRootModule(cwd, args.value('project'));
  const shown = given ?? relative(cwd, file);
  if (!statSync(file, { throwIfNoEntry: false })?.isFile()) {
    throw new UsageError(`${shown} is not a file. Build the app, and give its root module's path.`);
  }
  if (/(^|[\\/])main\.[cm]?[jt]s$/.test(file)) {
    throw new UsageError(`Importing ${shown} would start the app. Give the root module's file.`);
  }

  let loaded: Record<string, unknown>;
  try {
    await import('reflect-metadata');
    loaded = (await import(pathToFileURL(file).href)) as Record<string, unknown>;
  } catch (error) {
    const reason = /\.[cm]?ts$/.test(file)
      ? 'Node cannot run decorators. Give the built .js file.'
      : summarize(error);
    throw new Error(`${shown} cannot be loaded: ${reason}`, { cause: error });
  }
  // A CommonJS file's exports are its default export.
  const exports: Record<string, unknown> = isModule(loaded.default)
    ? { ...loaded }
    : { ...loaded, default: undefined, ...Object(loaded.default) };
  const root = await pick(exports, args.value('export'), shown);
  return typeof root === 'function' ? { module: root } : root;
}

async function pick(
  exports: Record<string, unknown>,
  wanted: string | undefined,
  file: string,
): Promise<Type | DynamicModule> {
  const modules = Object.keys(exports).filter(
    (name) => name === FACTORY || isModule(exports[name]),
  );
  const name =
    wanted ??
    [FACTORY, 'AppModule', 'default'].find((usual) => modules.includes(usual)) ??
    (modules.length === 1 ? modules[0] : undefined);
  const root = name === undefined ? undefined : exports[name];
  if (isModule(root)) return root;
  if (name === FACTORY && typeof root === 'function') {
    const made: unknown = await root();
    if (isModule(made)) return made;
    throw new Error(`${FACTORY}() in ${file} returned no Nest module.`);
  }
  if (modules.length === 0) {
    throw new UsageError(
      `${file} exports no Nest module. If the root needs arguments, export a function ${FACTORY}() that returns it.`,
    );
  }
  throw new UsageError(
    `${file} exports no module named ${wanted ?? 'AppModule'}. Choose ${modules.join(' or ')} with --export.`,
  );
}

function isModule(value: unknown): value is Type | DynamicModule {
  if (typeof value !== 'function')
    return typeof (Object(value) as DynamicModule).module === 'function';
  return ['imports', 'providers', 'controllers'].some((key) => Reflect.hasMetadata(key, value));
}
