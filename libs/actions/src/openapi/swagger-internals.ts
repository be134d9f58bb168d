// @nestjs/swagger's metadata, written and read without loading the package. The OpenAPI tests pin it.
import type { Class } from 'nestjs-mediator';
import { type Method, methodOf } from '../nest-internals.js';
import { replaceMethod } from '../parameter-internals.js';

const PARAMETERS = 'swagger/apiParameters';
const TAGS = 'swagger/apiUseTags';
const CONSUMES = 'swagger/apiConsumes';
const RESPONSES = 'swagger/apiResponse';
const PROPERTIES = 'swagger/apiModelProperties';
const HIDDEN = 'swagger/apiModelPropertyHidden';
const GENERATED = 'nestjs-mediator:openapi';

export type Schema = Record<string, unknown>;

/** What `@ApiParam`, `@ApiQuery` and `@ApiBody` record. */
export interface Parameter {
  readonly in: 'path' | 'query' | 'body';
  readonly name?: string;
  readonly description?: unknown;
  readonly required: boolean;
  readonly schema: Schema;
  readonly type?: unknown;
  readonly style?: string;
}

/** Adds parameters to a route method. Those that the user declared for the same place stay. */
export function addParameters(controller: Class, name: string, added: readonly Parameter[]): void {
  let method = methodOf(controller, name);
  const before = Reflect.getMetadata(GENERATED, method) as
    { controller: Class; added: readonly Parameter[] } | undefined;
  if (before !== undefined && before.controller !== controller) {
    // Two actions inherit this method, and their paths may differ.
    const shared: Method = method;
    method = function (...args) {
      return shared.apply(this, args);
    };
    replaceMethod(controller, name, method);
  }
  const declared = (
    (Reflect.getMetadata(PARAMETERS, method) as Parameter[] | undefined) ?? []
  ).filter((parameter) => !before?.added.includes(parameter));
  const onClass = (Reflect.getMetadata(PARAMETERS, controller) as Parameter[] | undefined) ?? [];
  const isNew = (ours: Parameter): boolean =>
    ![...declared, ...onClass].some(
      (theirs) => theirs.in === ours.in && (ours.in === 'body' || theirs.name === ours.name),
    );
  // With a primitive `type`, the explorer takes `schema` as it is and looks for no model class.
  const kept = added.filter(isNew).map((parameter) => ({ ...parameter, type: String }));
  Reflect.defineMetadata(PARAMETERS, [...declared, ...kept], method);
  Reflect.defineMetadata(GENERATED, { controller, added: kept }, method);
}

/** As `@ApiConsumes('multipart/form-data')`, unless the user has said what the route takes. */
export function consumeMultipart(controller: Class, name: string): void {
  const method = methodOf(controller, name);
  if (Reflect.hasMetadata(CONSUMES, method) || Reflect.hasMetadata(CONSUMES, controller)) return;
  Reflect.defineMetadata(CONSUMES, ['multipart/form-data'], method);
}

const NO_RESPONSES = Object.freeze({});

/**
 * Swagger gives a method with no `@ApiResponse()` an empty success, which would replace the one
 * that its class describes. An `Endpoint` has no method to decorate, so the class's must hold.
 */
export function keepClassResponse(controller: Class, name: string): void {
  const method = methodOf(controller, name);
  if ((Reflect.getMetadata(RESPONSES, method) ?? NO_RESPONSES) !== NO_RESPONSES) return;
  const statuses = Object.keys((Reflect.getMetadata(RESPONSES, controller) as object) ?? {});
  const hasSuccess = statuses.some((status) => /^[23]/.test(status));
  Reflect.defineMetadata(RESPONSES, hasSuccess ? NO_RESPONSES : undefined, method);
}

/** Tags a controller unless the user has, where swagger would give each action a tag of its own. */
export function addDefaultTag(controller: Class, name: string, tag: string): void {
  const inherited = Reflect.getMetadata(TAGS, controller) as object | undefined;
  if (inherited !== undefined && !Reflect.hasMetadata(GENERATED, inherited)) return;
  if (Reflect.hasMetadata(TAGS, methodOf(controller, name))) return;
  const tags = [tag];
  Reflect.defineMetadata(GENERATED, true, tags);
  Reflect.defineMetadata(TAGS, tags, controller);
}

const ANNOTATIONS = ['title', 'description', 'example', 'deprecated', 'format'];

/** What `@ApiProperty()`, or the CLI plugin, says of a field. Undefined when it is hidden. */
export function annotationsOf(message: Class, field: string): Schema | undefined {
  const prototype = message.prototype as object;
  if (Reflect.getMetadata(HIDDEN, prototype, field)) return undefined;
  const plugin = message as { _OPENAPI_METADATA_FACTORY?: () => Record<string, Schema> };
  const all: Schema = {
    ...plugin._OPENAPI_METADATA_FACTORY?.()[field],
    ...(Reflect.getMetadata(PROPERTIES, prototype, field) as Schema | undefined),
  };
  return Object.fromEntries(Object.entries(all).filter(([key]) => ANNOTATIONS.includes(key)));
}
