import type { Type } from '@nestjs/common';
import { isPlainObject, layoutOf, lineageOf } from '../binding/class-layout.js';
import { nestedClassesOf } from '../binding/start-up-checks.js';
import type { AppDraft } from '../extending/extension.js';
import { schemaOf } from '../rules/standard-schema.js';

/** Reports what looks like a schema on these messages, or on a class in them, and would never run. */
export function checkSchemas(messages: Iterable<Type>, app: AppDraft): void {
  const types = new Set(messages);
  for (const type of types) {
    if (schemaOf(type) === undefined) checkClass(type, app);
    for (const nested of nestedClassesOf(type)) types.add(nested);
  }
}

function checkClass(type: Type, app: AppDraft): void {
  const { name, schema } = type as { name: string; schema?: unknown };
  if ('parse' in Object(schema) || 'validate' in Object(schema)) {
    app.problem(
      `${name}.schema is not a Standard Schema, so it would never be checked. ` +
        'Update its library (zod 3.24, valibot 1, arktype 2), or rename the property.',
    );
  } else if (isPlainObject(schema) && Object.values(schema).some(isSchema)) {
    app.problem(
      `${name}.schema is a plain object of schemas, so it would never be checked. ` +
        'Make it one schema, as with z.object({ … }), or rename the property.',
    );
  } else if (typeof schema === 'function') {
    app.warn(
      `${name}.schema is a function, so it is never checked. ` +
        'Write static schema = … or static get schema(), or rename it.',
    );
  } else if (schema === undefined && Object.hasOwn(type, 'schema') && !inheritsSchema(type)) {
    app.warn(
      `${name}.schema is undefined, so nothing is checked. A circular import is the likely cause.`,
    );
  } else if (hasInstanceSchema(type)) {
    app.problem(`${name}.schema is not static, so it would never be checked. Add static.`);
  }
}

function isSchema(value: unknown): boolean {
  return '~standard' in Object(value);
}

/** A subclass may set `schema` to `undefined` to be rid of its parent's. */
function inheritsSchema(type: Type): boolean {
  return lineageOf(type).some(schemaOf);
}

function hasInstanceSchema(type: Type): boolean {
  // Reading a layout parses the class, which start-up should not do for every message.
  const isMentioned = lineageOf(type).some((link) =>
    /\bschema\b/.test(Function.prototype.toString.call(link)),
  );
  return isMentioned && isSchema(layoutOf(type).defaults.schema);
}
