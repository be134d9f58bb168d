import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Tree } from '@angular-devkit/schematics';
import { readText } from './project.js';

const PROJECT_TEMPLATES = 'templates/nestjs-mediator';

/** Fills in the project's template of that name if it has one, and the built-in one otherwise. */
export function render(
  tree: Tree,
  builtInFolder: string,
  name: string,
  values: Record<string, string>,
): string {
  const file = `${name}.ts.template`;
  const own = `${PROJECT_TEMPLATES}/${file}`;
  const template = readText(tree, own) ?? readFileSync(join(builtInFolder, file), 'utf8');
  return template.replace(/^\uFEFF/, '').replace(/\{\{\s*(\w+)\s*\}\}/g, (found, key: string) => {
    if (Object.hasOwn(values, key)) return values[key]!;
    throw new Error(
      `${own} uses ${found}, which is not a placeholder. Use one of: ${Object.keys(values).join(', ')}.`,
    );
  });
}
