import { type ExecutionContext, HttpStatus } from '@nestjs/common';
import { type Class, MediatorHttpError } from 'nestjs-mediator';
import { isUtf8 } from 'node:buffer';
import type { IncomingHttpHeaders } from 'node:http';
import { parametersOf } from '../nest-internals.js';

type Data = Record<string, unknown>;

/** The parts of a request that fill a message. Plain data, since global pipes see it first. */
export interface RequestData {
  readonly type: Class<object>;
  readonly path: Data;
  readonly query: Data;
  readonly body: unknown;
  /** Whether the body is a form, whose values are all text. */
  readonly isForm: boolean;
}

interface HttpRequest {
  readonly method: string;
  readonly headers: IncomingHttpHeaders;
  readonly params?: Data;
  readonly query?: Data;
  readonly body?: unknown;
  readonly rawBody?: unknown;
}

/** The request has a body that could not be read as fields. */
export class UnsupportedBodyError extends MediatorHttpError<'UNSUPPORTED_BODY'> {
  constructor(message: string) {
    super('UNSUPPORTED_BODY', HttpStatus.UNSUPPORTED_MEDIA_TYPE, message, { message });
  }
}

const FORM = /^(?:application\/x-www-form-urlencoded|multipart\/form-data)/i;

export function readRequest(type: Class<object>, context: ExecutionContext): RequestData {
  const request = context.getArgByIndex<HttpRequest>(0);
  // Fastify reads no body for these two, so Express must not either.
  const body =
    request.method === 'GET' || request.method === 'HEAD' ? undefined : bodyOf(request, context);
  if (body !== undefined) requireUtf8(request);
  const isForm = body !== undefined && FORM.test(request.headers['content-type'] ?? '');
  return {
    type,
    path: joinWildcards(request.params ?? {}),
    query: expandBrackets(request.query ?? {}),
    body: isForm ? expandBrackets(body as Data) : body,
    isForm,
  };
}

/** Parsers put U+FFFD in place of bytes that are not UTF-8. Only the raw body shows that they did. */
function requireUtf8({ rawBody, headers }: HttpRequest): void {
  if (!Buffer.isBuffer(rawBody) || isUtf8(rawBody)) return;
  if (/multipart|charset="?(?!"?utf-?8)/i.test(headers['content-type'] ?? '')) return;
  throw new UnsupportedBodyError('The body is not valid UTF-8. Encode it as UTF-8.');
}

/** A body that nobody parsed would read as an empty one, and a `PATCH` would quietly do nothing. */
function bodyOf({ body, headers }: HttpRequest, context: ExecutionContext): unknown {
  if (typeof body === 'object' && !Buffer.isBuffer(body)) return body;
  const contentType = headers['content-type'] ?? '';
  if (body !== undefined && !Buffer.isBuffer(body) && /json/i.test(contentType)) return body;
  const isChunked = headers['transfer-encoding'] !== undefined && contentType !== '';
  if (!isChunked && !(Number(headers['content-length']) > 0)) return undefined;
  const parameters = parametersOf(context.getClass(), context.getHandler().name);
  // An action that takes the request itself, as for an upload, may read the body its own way.
  if (parameters.some(({ isRequest }) => isRequest)) return undefined;
  throw new UnsupportedBodyError(
    'The Content-Type of the body is missing or not supported. ' +
      'Send application/json or application/x-www-form-urlencoded.',
  );
}

/** Express gives a wildcard as a list of segments; Fastify gives it as text, under `*`. */
function joinWildcards(path: Data): Data {
  let joined = path;
  for (const key in path) {
    const value = path[key];
    if (Array.isArray(value)) joined = { ...joined, [key]: value.join('/') };
    else if (key === '*') joined = { path: value, ...joined, '*': undefined };
  }
  return joined;
}

const BRACKETED = /^([^[\]]+)((?:\[[^[\]]*\]){1,64})$/;

/** Reads `address[city]`, `tags[]` and `items[0][sku]`, which only some of the parsers do. */
function expandBrackets(flat: Data): Data {
  const keys = Object.keys(flat);
  if (!keys.some((key) => key.endsWith(']'))) return flat;
  const root: Branch = new Map();
  for (const key of keys) {
    const [, head, tail] = BRACKETED.exec(key) ?? [];
    const steps = head && tail ? [head, ...tail.slice(1, -1).split('][')] : [key];
    const isList = steps.length > 1 && steps.at(-1) === '';
    insert(root, isList ? steps.slice(0, -1) : steps, isList ? [flat[key]].flat() : flat[key]);
  }
  return Object.fromEntries([...root].map(([key, value]) => [key, toData(value)]));
}

type Branch = Map<string, unknown>;

/** Values that claim the same place become a list, which the field then takes or refuses. */
function insert(branch: Branch, [step, ...rest]: string[], value: unknown): void {
  const present = branch.get(step!);
  if (rest.length > 0) {
    const child = present instanceof Map ? (present as Branch) : (new Map() as Branch);
    insert(child, rest, value);
    if (child === present) return;
    value = child;
  }
  if (present === undefined)
    return void branch.set(step!, Array.isArray(value) ? [...value] : value);
  const list: unknown[] = Array.isArray(present) ? present : [present];
  for (const item of [value].flat()) list.push(item);
  branch.set(step!, list);
}

function toData(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(toData);
  if (!(value instanceof Map)) return value;
  const entries = [...(value as Branch)].map(([key, inner]) => [key, toData(inner)] as const);
  if (!entries.every(([key]) => /^\d+$/.test(key))) return Object.fromEntries(entries);
  return entries.sort(([a], [b]) => Number(a) - Number(b)).map(([, item]) => item);
}
