import { existsSync, readFileSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { decodeText } from '../decode-text.js';
import { summarize, UsageError } from '../failure.js';

interface NestProject {
  root?: string;
  sourceRoot?: string;
  compilerOptions?: { tsConfigPath?: string };
  projects?: Record<string, NestProject>;
}

const FILE = 'app.module.js';
const OR_NAME_IT = 'or name the built root module with --module';

/** Where `nest build` puts the root module of the project in `cwd`. */
export function findRootModule(cwd: string, projectName: string | undefined): string {
  const configFile = ['nest-cli.json', '.nest-cli.json']
    .map((name) => join(cwd, name))
    .find((file) => existsSync(file));
  if (!configFile) {
    if (projectName === undefined && existsSync(join(cwd, 'dist', FILE)))
      return join(cwd, 'dist', FILE);
    throw new UsageError(
      `There is no nest-cli.json here. Run from the project's folder, ${OR_NAME_IT}.`,
    );
  }
  const config = readConfig(configFile);
  const { root = '', sourceRoot = 'src', compilerOptions } = projectOf(config, projectName);
  const tsconfigs = [compilerOptions?.tsConfigPath ?? 'tsconfig.build.json', 'tsconfig.json'];
  const outDir = tsconfigs.map((file) => outDirOf(resolve(cwd, file))).find(Boolean);

  // The compiler drops the folders that all its inputs share, which may be any part of the path.
  const folders = sourceRoot.split(/[\\/]/);
  const tails = folders.map((_, index) => join(...folders.slice(index)));
  const bases = [outDir ?? join(cwd, 'dist'), join(cwd, 'dist', root)];
  // The root module of a monorepo's further apps is named after the app.
  const names = root ? [FILE, `${root.split(/[\\/]/).at(-1)}.module.js`] : [FILE];
  const candidates = names.flatMap((name) =>
    bases.flatMap((base) => ['', ...tails].map((tail) => join(base, tail, name))),
  );
  const found = candidates.find((file) => existsSync(file));
  if (found) return found;
  const isBundle = bases.some((base) => existsSync(join(base, 'main.js')));
  const fix = isBundle ? 'If the app is bundled, build it with tsc or swc' : 'Run nest build';
  throw new UsageError(`${relative(cwd, candidates[0]!)} does not exist. ${fix}, ${OR_NAME_IT}.`);
}

function readConfig(file: string): NestProject {
  try {
    return Object(JSON.parse(decodeText(readFileSync(file), 'It'))) as NestProject;
  } catch (error) {
    throw new UsageError(`nest-cli.json cannot be read: ${summarize(error)}`, { cause: error });
  }
}

function projectOf(config: NestProject, name: string | undefined): NestProject {
  const projects = config.projects ?? {};
  if (name === undefined) return config;
  if (Object.hasOwn(projects, name)) return projects[name]!;
  const known = Object.keys(projects).join(', ');
  throw new UsageError(
    `nest-cli.json has no project '${name}'. ${known ? `It has ${known}.` : 'Leave --project out.'}`,
  );
}

/** Reads the two settings by pattern: a tsconfig may hold comments, and TypeScript is slow to load. */
function outDirOf(file: string, depth = 0): string | undefined {
  if (depth > 8 || !existsSync(file)) return undefined;
  const text = readFileSync(file, 'utf8').replace(/^\s*\/\/.*$/gm, '');
  const outDir = /"outDir"\s*:\s*"([^"]*)"/.exec(text)?.[1];
  if (outDir !== undefined) return resolve(dirname(file), outDir);
  const base = /"extends"\s*:\s*"(\.[^"]*?)(?:\.json)?"/.exec(text)?.[1];
  return base && outDirOf(resolve(dirname(file), `${base}.json`), depth + 1);
}
