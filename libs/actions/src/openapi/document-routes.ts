import {
  type Class,
  type MessageField,
  messageFields,
  UnknownNestedTypeError,
} from 'nestjs-mediator';
import { prefixOf } from '../declarations.js';
import { fileSlotsOf } from '../request/file-fields.js';
import { parameterNames, parsePath } from '../routing/route-pattern.js';
import type { Route } from '../routing/route-table.js';
import {
  addDefaultTag,
  addParameters,
  annotationsOf,
  consumeMultipart,
  keepClassResponse,
  type Parameter,
} from './swagger-internals.js';

type Field = MessageField & { readonly isFile?: boolean };

const WITHOUT_BODY = new Set(['GET', 'HEAD', 'DELETE', 'OPTIONS']);

/** Tells `@nestjs/swagger` where each field of a bound message goes, and what its rules are. */
export function documentRoutes(routes: readonly Route[]): void {
  for (const route of routes) {
    const { controller, methodName, action, messages } = route;
    if (messages.length > 0) addParameters(controller, methodName, parametersOf(route));
    if (messages.some(({ type }) => fieldsOf(type).some(({ isFile }) => isFile))) {
      consumeMultipart(controller, methodName);
    }
    if (action) keepClassResponse(controller, methodName);
    const tag = action && tagOf(route);
    if (tag) addDefaultTag(controller, methodName, tag);
  }
}

function parametersOf({ paths, method, messages }: Route): Parameter[] {
  const inPath = new Set(paths.flatMap((path) => parameterNames(parsePath(path))));
  const fields = new Map(messages.flatMap(({ type }) => fieldsOf(type)).map((f) => [f.name, f]));
  const place = (where: 'path' | 'query', name: string, field?: Field): Parameter => {
    // Text has no way to spell null.
    const { description, nullable: _, ...schema } = field?.schema ?? {};
    return {
      in: where,
      name,
      required: where === 'path' || field?.required === true,
      schema: Object.keys(schema).length > 0 ? schema : { type: 'string' },
      ...(description !== undefined && { description }),
      ...(where === 'query' && field?.type === 'object' && { style: 'deepObject', explode: true }),
    };
  };

  const all = [...fields.values()];
  const fieldFor = (name: string): Field | undefined =>
    fields.get(name) ?? all.find(({ property }) => property === name);
  const parameters = [...inPath].map((name) => place('path', name, fieldFor(name)));
  const others = all.filter((field) => ![...inPath].some((name) => fieldFor(name) === field));
  if (WITHOUT_BODY.has(method) || others.length === 0) {
    return [...parameters, ...others.map((field) => place('query', field.name, field))];
  }
  const required = others.filter((field) => field.required).map(({ name }) => name);
  const schema = {
    type: 'object',
    properties: Object.fromEntries(others.map((field) => [field.name, field.schema])),
    ...(required.length > 0 && { required }),
  };
  return [...parameters, { in: 'body', required: required.length > 0, schema }];
}

function fieldsOf(message: Class): Field[] {
  try {
    return withFileFields(message).flatMap((field) => {
      const annotations = annotationsOf(message, field.property ?? field.name);
      return annotations ? [{ ...field, schema: { ...field.schema, ...annotations } }] : [];
    });
  } catch (error) {
    // The start-up report names it, beside the app's other problems.
    if (error instanceof UnknownNestedTypeError) return [];
    throw error;
  }
}

function withFileFields(message: Class): Field[] {
  const fields = new Map<string, Field>(messageFields(message).map((field) => [field.name, field]));
  for (const [name, { property, required, multiple, isWebFile }] of fileSlotsOf(message)) {
    const file = { type: 'string', format: 'binary' };
    const own = isWebFile ? fields.get(name)?.schema : undefined;
    // A schema's other keywords for a file, such as `contentEncoding`, are not OpenAPI 3.0's.
    const about = own?.description === undefined ? {} : { description: own.description };
    const schema = { ...(multiple ? { type: 'array', items: file } : file), ...about };
    fields.set(name, {
      name,
      property,
      type: multiple ? 'array' : 'string',
      required,
      schema,
      isFile: true,
    });
  }
  return [...fields.values()];
}

/** The first part of the route's name, else the last word of its prefix. */
function tagOf({ action, controller }: Route): string | undefined {
  if (action?.name?.includes('.')) return action.name.split('.')[0];
  return prefixOf(controller)
    .split('/')
    .findLast((segment) => /^[\w-]+$/.test(segment) && !/^(?:api|v\d+)$/.test(segment));
}
