import type { ExecutionContext } from '@nestjs/common';
import type { Class } from 'nestjs-mediator';
import { mayTakeFiles } from '../parameter-internals.js';
import { type Body, type BodyRequest, NO_BODY, readBody } from './read-body.js';
import { type Query, readQuery } from './read-query.js';
import { type Upload, uploadsOf } from './uploads.js';

type Data = Record<string, unknown>;

/** The parts of a request that fill a message. Plain data, since global pipes see it first. */
export interface RequestData {
  readonly type: Class<object>;
  readonly path: Data;
  readonly query: Query;
  readonly body: Body;
  /** A function, so that no pipe walks through the bytes of a file. Unset when there is none. */
  readonly uploads: (() => readonly Upload[]) | undefined;
  /** Whether the route's method has another way to get at the uploads. */
  readonly sharesUploads: boolean;
}

interface HttpRequest extends BodyRequest {
  readonly method: string;
  readonly url?: string;
  readonly params?: Data;
  readonly query?: Data;
  readonly file?: unknown;
  readonly files?: unknown;
}

export function readRequest(type: Class<object>, context: ExecutionContext): RequestData {
  if (context.getType() !== 'http') {
    throw new TypeError(
      `@FromRequest() on ${context.getClass().name}.${context.getHandler().name} works only in an ` +
        'HTTP route. Take the payload or the arguments, and pass them to buildMessage().',
    );
  }
  const request = context.getArgByIndex<HttpRequest>(0);
  // Fastify reads no body for these two, so Express must not either.
  const hasBody = request.method !== 'GET' && request.method !== 'HEAD';
  const body = hasBody ? readBody(request, context) : NO_BODY;
  const uploads = body.isForm ? uploadsOf(request) : [];
  return {
    type,
    path: joinWildcards(request.params ?? {}),
    query: readQuery(request.url ?? '', request.query ?? {}),
    body,
    uploads: uploads.length > 0 ? () => uploads : undefined,
    sharesUploads:
      uploads.length > 0 && mayTakeFiles(context.getClass(), context.getHandler().name),
  };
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
