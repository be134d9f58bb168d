import {
  type Class,
  type MessageField,
  messageFields,
  UnknownNestedTypeError,
} from 'nestjs-mediator';
import { prefixOf } from '../declarations.js';
import { parameterNames, parsePath } from '../routing/route-pattern.js';
import type { Route } from '../routing/route-table.js';
import {
  addDefaultTag,
  addParameters,
  annotationsOf,
  type Parameter,
} from './swagger-internals.js';

const WITHOUT_BODY = new Set(['GET', 'HEAD', 'DELETE', 'OPTIONS']);

/** Tells `@nestjs/swagger` where each field of a bound message goes, and what its rules are. */
export function documentRoutes(routes: readonly Route[]): void {
  for (const route of routes) {
    const { controller, methodName, action, messages } = route;
    if (messages.length > 0) addParameters(controller, methodName, parametersOf(route));
    const tag = action && tagOf(route);
    if (tag) addDefaultTag(controller, methodName, tag);
  }
}

function parametersOf({ paths, method, messages }: Route): Parameter[] {
  const inPath = new Set(paths.flatMap((path) => parameterNames(parsePath(path))));
  const fields = new Map(messages.flatMap(({ type }) => fieldsOf(type)).map((f) => [f.name, f]));
  const place = (where: 'path' | 'query', name: string, field?: MessageField): Parameter => {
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

  const parameters = [...inPath].map((name) => place('path', name, fields.get(name)));
  const others = [...fields.values()].filter(({ name }) => !inPath.has(name));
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

function fieldsOf(message: Class): MessageField[] {
  try {
    return messageFields(message).flatMap((field) => {
      const annotations = annotationsOf(message, field.name);
      return annotations ? [{ ...field, schema: { ...field.schema, ...annotations } }] : [];
    });
  } catch (error) {
    // The start-up report names it, beside the app's other problems.
    if (error instanceof UnknownNestedTypeError) return [];
    throw error;
  }
}

/** The first part of the route's name, else the last word of its prefix. */
function tagOf({ action, controller }: Route): string | undefined {
  if (action?.name?.includes('.')) return action.name.split('.')[0];
  return prefixOf(controller)
    .split('/')
    .findLast((segment) => /^[\w-]+$/.test(segment) && !/^(?:api|v\d+)$/.test(segment));
}
