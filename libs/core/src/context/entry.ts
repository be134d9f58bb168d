import { randomUUID } from 'node:crypto';
import type { ServerResponse } from 'node:http';
import { finished } from 'node:stream';

const USABLE_ID = /^[\w.:/+=@-]{1,128}$/;

/** Where work came in. It works out each value on first use, so an unused one costs nothing. */
export class Entry {
  /** What `MediatorContext.shared` keeps. */
  shared: Map<symbol, unknown> | undefined;
  private id: string | undefined;
  private controller: AbortController | undefined;
  private ended: Promise<void> | undefined;

  constructor(
    /** The transport's request, which carries `user` and `headers`. */
    readonly request?: object,
    private readonly response?: ServerResponse,
    /** The object on which Nest keeps the request's DI context. */
    public scopeOwner: object | undefined = request,
  ) {}

  get correlationId(): string {
    if (this.id === undefined) {
      const { headers } = (this.request ?? {}) as { headers?: Record<string, unknown> };
      const sent = headers?.['x-correlation-id'] ?? headers?.['x-request-id'];
      this.id = typeof sent === 'string' && USABLE_ID.test(sent) ? sent : randomUUID();
    }
    return this.id;
  }

  /** Aborts when the client leaves before it has its response. */
  get signal(): AbortSignal | undefined {
    const { response } = this;
    if (response && !this.controller) {
      const controller = (this.controller = new AbortController());
      const check = (): void => {
        if (!response.writableEnded) controller.abort();
      };
      if (response.destroyed) check();
      else response.once('close', check);
    }
    return this.controller?.signal;
  }

  /** Resolves when the response is sent, the client has left, or a stream of events has begun. */
  responded(): Promise<void> | undefined {
    const { response } = this;
    if (!response || response.writableFinished || response.destroyed) return undefined;
    if (isEventStream(response)) return undefined;
    return (this.ended ??= new Promise((resolve) => {
      finished(response, () => resolve());
      // Node has no event for the start of a response.
      const writeHead = response.writeHead.bind(response) as (...args: unknown[]) => ServerResponse;
      response.writeHead = (...args: unknown[]) => {
        const result = writeHead(...args);
        if (isEventStream(response)) resolve();
        return result;
      };
    }));
  }
}

function isEventStream(response: ServerResponse): boolean {
  if (!response.headersSent) return false;
  // Headers that were given to writeHead() alone are kept only as the text that was sent.
  const { _header: sent } = response as { _header?: string };
  const head = sent ?? `content-type: ${String(response.getHeader('content-type'))}`;
  return /^content-type: *text\/event-stream/im.test(head);
}
