import type { ExecutionContext } from '@nestjs/common';
import * as zlib from 'node:zlib';
import { parametersOf } from '../parameter-internals.js';
import { expandBrackets, numberedNames } from './brackets.js';
import { notUtf8, otherCharsetOf, readsAsUtf8, utf8Problem } from './charset.js';
import { UnsupportedBodyError } from './errors.js';
import { SENT_BODY, type WatchedRequest } from './sent-body.js';

type Data = Record<string, unknown>;

export interface BodyRequest extends WatchedRequest {
  readonly body?: unknown;
  readonly rawBody?: unknown;
}

export interface Body {
  readonly data: unknown;
  /** Whether it is a form, whose values are all text. */
  readonly isForm: boolean;
}

export const NO_BODY: Body = { data: undefined, isForm: false };

const FORM = /^(?:application\/x-www-form-urlencoded|(multipart)\/form-data)/i;

/** The platform's reading of the body, held against the bytes that were sent. */
export function readBody(request: BodyRequest, context: ExecutionContext): Body {
  const data = parsedBody(request, context);
  if (data === undefined) return NO_BODY;
  const form = FORM.exec(request.headers['content-type'] ?? '');
  const sent = request[SENT_BODY];
  if (form?.[1] !== undefined) {
    const { problem, hasOtherBytes, names = [] } = sent?.parts ?? {};
    if (problem !== undefined) throw problem;
    // The app may have told its parser of another default charset.
    if (hasOtherBytes && hasReplacement(data)) throw notUtf8();
    return { data: expandBrackets(data as Data, [...names]), isForm: true };
  }
  const bytes = sent?.isUtf8 ? sent.bytes : checkedBytes(request, data, form !== null);
  if (form === null || data === null) return { data, isForm: false };
  const names = numberedNames(bytes?.toString() ?? '');
  return { data: expandBrackets(withoutMark(data as Data), names), isForm: true };
}

/** A body that nobody parsed would read as an empty one, and a `PATCH` would quietly do nothing. */
function parsedBody({ body, headers }: BodyRequest, context: ExecutionContext): unknown {
  if (typeof body === 'object' && !Buffer.isBuffer(body)) return body;
  const contentType = headers['content-type'] ?? '';
  if (body !== undefined && !Buffer.isBuffer(body) && /json/i.test(contentType)) return body;
  const isChunked = headers['transfer-encoding'] !== undefined && contentType !== '';
  if (!isChunked && !(Number(headers['content-length']) > 0)) return undefined;
  const parameters = parametersOf(context.getClass(), context.getHandler().name);
  // An action that takes the request itself, as for an upload, may read the body its own way.
  if (parameters.some(({ isRequest }) => isRequest)) return undefined;
  throw new UnsupportedBodyError(
    /^multipart\/form-data/i.test(contentType)
      ? 'This route does not read multipart/form-data, since it has no FileInterceptor or the like. ' +
          'Send application/json or application/x-www-form-urlencoded.'
      : 'The Content-Type of the body is missing or not supported. ' +
          'Send application/json or application/x-www-form-urlencoded.',
  );
}

/** For a body that was not checked on its way in: a compressed one, or one that a host had parsed. */
function checkedBytes(request: BodyRequest, data: unknown, isForm: boolean): Buffer | undefined {
  const { headers, rawBody, [SENT_BODY]: sent } = request;
  const contentType = headers['content-type'] ?? '';
  // Another format, such as MessagePack, is its own parser's business.
  if (!isForm && !/json/i.test(contentType)) return undefined;
  const bytes = Buffer.isBuffer(rawBody)
    ? rawBody
    : inflate(sent?.bytes, headers['content-encoding']);
  if (bytes === undefined || !readsAsUtf8(otherCharsetOf(contentType))) {
    if (hasReplacement(data)) throw notUtf8();
    return bytes;
  }
  const problem = utf8Problem(bytes, isForm);
  if (problem !== undefined) throw problem;
  return bytes;
}

/** The parser has inflated the same bytes within its limit, so they are no bomb. */
function inflate(bytes: Buffer | undefined, coding = 'identity'): Buffer | undefined {
  if (bytes === undefined || /^identity$/i.test(coding)) return bytes;
  try {
    if (/^br$/i.test(coding)) return zlib.brotliDecompressSync(bytes);
    return /^zstd$/i.test(coding) ? zlib.zstdDecompressSync(bytes) : zlib.unzipSync(bytes);
  } catch {
    // A coding that only the app's own parser knows.
    return undefined;
  }
}

function hasReplacement(data: unknown): boolean {
  const values = new Set([data]);
  for (const value of values) {
    if (typeof value === 'string' && value.includes('\uFFFD')) return true;
    if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value)) continue;
    for (const [key, item] of Object.entries(value)) values.add(key).add(item);
  }
  return false;
}

/** Fastify leaves a byte-order mark in a form's first name. */
function withoutMark(form: Data): Data {
  if (!Object.keys(form).some((key) => key.startsWith('\uFEFF'))) return form;
  const merged = new Map<string, unknown>();
  for (const [sent, value] of Object.entries(form)) {
    const key = sent.replace(/^\uFEFF/, '');
    merged.set(key, merged.has(key) ? [merged.get(key), value].flat() : value);
  }
  return Object.fromEntries(merged);
}
