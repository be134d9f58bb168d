// `node --import ./test/support/register.js file.ts` runs TypeScript, with decorator metadata,
// against the library's sources. Files are compiled one by one and are not type-checked.
import { transformSync } from '@swc/core';
import { existsSync, readFileSync } from 'node:fs';
import { registerHooks } from 'node:module';
import { fileURLToPath } from 'node:url';

const libs = new URL('../../libs/', import.meta.url);

function sourceOf(specifier, parentURL) {
  if (specifier === 'nestjs-mediator') return new URL('core/src/index.ts', libs);
  if (specifier === 'nestjs-mediator/jest') return new URL('testing/src/jest.ts', libs);
  const addOn = /^nestjs-mediator\/([\w-]+)$/.exec(specifier);
  if (addOn) return new URL(`${addOn[1]}/src/index.ts`, libs);
  if (!/^(\.|\/|file:).*\.js$/.test(specifier) || parentURL?.includes('/node_modules/')) return;
  const source = new URL(specifier.replace(/\.js$/, '.ts'), parentURL ?? 'file:');
  return source.protocol === 'file:' && existsSync(source) ? source : undefined;
}

registerHooks({
  resolve(specifier, context, next) {
    const source = sourceOf(specifier, context.parentURL);
    return source ? { url: source.href, shortCircuit: true } : next(specifier, context);
  },
  load(url, context, next) {
    if (!url.startsWith('file:') || !new URL(url).pathname.endsWith('.ts')) {
      return next(url, context);
    }
    const filename = fileURLToPath(url);
    const { code } = transformSync(readFileSync(filename, 'utf8'), {
      filename,
      swcrc: false,
      sourceMaps: 'inline',
      jsc: {
        target: 'es2023',
        parser: { syntax: 'typescript', decorators: true },
        transform: { legacyDecorator: true, decoratorMetadata: true },
      },
    });
    return { format: 'module', source: code, shortCircuit: true };
  },
});
