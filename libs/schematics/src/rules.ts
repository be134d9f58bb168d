import type { Tree } from '@angular-devkit/schematics';
import { dependenciesOf } from './project.js';

/** The placeholders that give a generated message's `id` its rule. */
interface Rule {
  readonly ruleImport: string;
  readonly idRule: string;
}

const BY_LIBRARY: Readonly<Record<string, Rule>> = {
  'class-validator': {
    ruleImport: "import { IsNotEmpty, IsString } from 'class-validator';\n",
    idRule: '@IsString()\n  @IsNotEmpty()',
  },
  zod: {
    ruleImport: "import { z } from 'zod';\n",
    idRule: 'static readonly schema = z.object({ id: z.string().min(1) });\n',
  },
  valibot: {
    ruleImport: "import * as v from 'valibot';\n",
    idRule: 'static readonly schema = v.object({ id: v.pipe(v.string(), v.nonEmpty()) });\n',
  },
};

const WITHOUT_LIBRARY: Rule = {
  ruleImport: '',
  idRule: `// Replace this with class-validator's decorators, or with a schema of zod or valibot.
  static readonly schema = {
    '~standard': {
      version: 1,
      vendor: 'app',
      validate: (value: { id?: unknown }) =>
        typeof value.id === 'string' && value.id !== ''
          ? { value }
          : { issues: [{ path: ['id'], message: 'must be non-empty text' }] },
    },
  };
`,
};

/** Uses a library that the project has, so that what is generated compiles as it is. */
export function ruleFor(tree: Tree, folder: string): Rule {
  const installed = dependenciesOf(tree, folder);
  return Object.entries(BY_LIBRARY).find(([name]) => installed.has(name))?.[1] ?? WITHOUT_LIBRARY;
}
