import type { IncomingHttpHeaders } from 'node:http';
import type { Readable } from 'node:stream';
import { labelledUtf8, otherCharsetOf, readsAsUtf8, Transcoder, utf8Problem } from './charset.js';
import { TextParts } from './text-parts.js';

/**
 * What the platforms' parsers lose of a body. They put U+FFFD in place of bytes that are not UTF-8,
 * and some read `qty[3]` and `qty[77]` as the two items of a list.
 */
export interface SentBody {
  /** The whole of a JSON or form body, as its parser got it. */
  bytes?: Buffer;
  /** Set once `bytes` are known to be UTF-8. */
  isUtf8?: boolean;
  /** What is known of a multipart body. Files may be large, so nothing of them is kept. */
  parts?: TextParts;
}

export const SENT_BODY = Symbol('the body as it was sent');

export interface WatchedRequest {
  readonly headers: IncomingHttpHeaders;
  /** Node's own request, on Fastify. */
  readonly raw?: unknown;
  [SENT_BODY]?: SentBody;
}

const KINDS =
  /^(?:application\/(?:[\w.+-]+\+)?json|(application\/x-www-form-urlencoded)|(multipart\/form-data))/i;
/** A parser stops at its own limit. This one is for code that streams a body of any size. */
const MAX_KEPT_BYTES = 64 * 2 ** 20;

/**
 * Looks on while a parser reads a body, and hands it UTF-8. The app's own parser, with its limits,
 * and all middleware after it then see an ordinary request.
 * @param bindsMessage Is asked only before something is changed: other routes are left alone.
 */
export function watchBody(
  request: WatchedRequest,
  stream: Readable,
  bindsMessage: () => boolean,
  isCompressed: boolean,
): void {
  const { headers } = request;
  const contentType = headers['content-type'];
  const kind = contentType === undefined ? null : KINDS.exec(contentType);
  if (contentType === undefined || kind === null || stream.readableEnded) return;
  const sent: SentBody = (request[SENT_BODY] = {});
  const isForm = kind[1] !== undefined;
  if (kind[2] !== undefined) {
    const parts = bindsMessage() && !isCompressed ? TextParts.of(contentType) : undefined;
    if (parts === undefined) return;
    sent.parts = parts;
    intercept(
      stream,
      (chunk) => parts.convert(chunk),
      () => parts.convert(),
    );
    return;
  }

  const charset = otherCharsetOf(contentType);
  let transcoder: Transcoder | undefined;
  if (charset !== undefined) {
    if (!bindsMessage() || (isCompressed && !readsAsUtf8(charset))) return;
    headers['content-type'] = labelledUtf8(contentType);
    if (
      !readsAsUtf8(charset) &&
      (headers['transfer-encoding'] || Number(headers['content-length']))
    ) {
      transcoder = new Transcoder(charset, isForm);
      delete headers['content-length'];
      headers['transfer-encoding'] ??= 'chunked';
    }
  }

  const length = Number(headers['content-length']);
  // A plugin's stream, such as one that inflates, has another length than the header says.
  if (length > 0 && !isCompressed && stream === (request.raw ?? request)) {
    if (length <= MAX_KEPT_BYTES) listen(stream, length, sent, isForm, bindsMessage);
    return;
  }

  const originals: Buffer[] = [];
  const passed: Buffer[] = transcoder ? [] : originals;
  let size = 0;
  const convert = (chunk?: Buffer): Buffer => {
    const converted = transcoder!.convert(chunk);
    if (size <= MAX_KEPT_BYTES) passed.push(converted);
    return converted;
  };
  intercept(
    stream,
    (chunk) => {
      if ((size += chunk.length) <= MAX_KEPT_BYTES) originals.push(chunk);
      return transcoder ? convert(chunk) : chunk;
    },
    () => {
      const last = transcoder && convert();
      if (size > MAX_KEPT_BYTES) return last;
      if (transcoder) keepRawBody(request, Buffer.concat(originals));
      sent.bytes = passed.length === 1 ? passed[0]! : Buffer.concat(passed);
      if (isCompressed) return last;
      const problem = utf8Problem(sent.bytes, isForm);
      if (problem !== undefined && bindsMessage()) throw problem;
      sent.isUtf8 = problem === undefined;
      return last;
    },
  );
}

/**
 * The usual body is UTF-8 of a known length, and needs no change. One listener checks it, and
 * leaves the stream as it is. Unlike `on`, `prependListener` does not start the stream.
 */
function listen(
  stream: Readable,
  length: number,
  sent: SentBody,
  isForm: boolean,
  bindsMessage: () => boolean,
): void {
  const chunks: Buffer[] = [];
  let size = 0;
  stream.prependListener('data', (chunk: Buffer | string) => {
    // A parser that has met its limit stops listening, and the rest is thrown away.
    if (typeof chunk === 'string' || stream.listenerCount('data') < 2) return;
    chunks.push(chunk);
    if ((size += chunk.length) !== length) return;
    sent.bytes = chunks.length === 1 ? chunk : Buffer.concat(chunks);
    const problem = utf8Problem(sent.bytes, isForm);
    sent.isUtf8 = problem === undefined;
    if (problem === undefined || !bindsMessage()) return;
    const refuse = (): never => {
      throw problem;
    };
    intercept(stream, (next) => next, refuse);
  });
}

/** A signature is made of the bytes that were sent, so `rawBody: true` has to give those. */
function keepRawBody(request: object, value: Buffer): void {
  Object.defineProperty(request, 'rawBody', {
    configurable: true,
    get: () => undefined,
    set() {
      Object.defineProperty(request, 'rawBody', { value, writable: true });
    },
  });
}

/**
 * Stands between a stream and its reader, who gets what either function throws as the stream's error.
 * A listener can neither change a chunk nor hold back the end, and Express takes no other stream.
 */
function intercept(
  stream: Readable,
  onChunk: (chunk: Buffer) => Buffer,
  onEnd: () => Buffer | undefined,
): void {
  // oxlint-disable-next-line typescript/unbound-method
  const emit = stream.emit as (this: Readable, ...args: unknown[]) => boolean;
  let isWatching = true;
  stream.emit = function (this: Readable, ...args: unknown[]): boolean {
    const [event, chunk] = args;
    if (!isWatching || (event !== 'data' && event !== 'end')) return emit.apply(this, args);
    // A parser that has met its limit stops listening, and the rest is thrown away.
    isWatching = event === 'data' && Buffer.isBuffer(chunk) && this.listenerCount('data') > 0;
    let output: Buffer | undefined;
    try {
      if (isWatching) args[1] = onChunk(chunk as Buffer);
      else if (event === 'end') output = onEnd();
    } catch (error) {
      isWatching = false;
      if (this.listenerCount('error') > 0) emit.call(this, 'error', error);
    }
    if (output?.length) emit.call(this, 'data', output);
    return emit.apply(this, args);
  };
}
