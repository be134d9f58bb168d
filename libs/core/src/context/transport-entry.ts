import type { ServerResponse } from 'node:http';
import type { ExecutionContext } from '@nestjs/common';
import { Entry } from './entry.js';
import { EMPTY_FRAME, type Frame } from './frame.js';

/** The frame for a request that an interceptor sees: `current` if it is that request's own. */
export function frameForEntry(host: ExecutionContext, current: Frame): Frame {
  const entry = entryOf(host);
  if (entry.request && current.entry?.request === entry.request) return current;
  return { ...EMPTY_FRAME, entry };
}

function entryOf(host: ExecutionContext): Entry {
  switch (host.getType<string>()) {
    case 'http': {
      const http = host.switchToHttp();
      const response = http.getResponse<ServerResponse & { raw?: ServerResponse }>();
      return new Entry(http.getRequest<object>(), response.raw ?? response);
    }
    case 'graphql': {
      const context = host.getArgByIndex<{ req?: object }>(2);
      return new Entry(context.req ?? context, undefined, context);
    }
    case 'rpc':
      return new Entry(host.switchToRpc().getContext<object>());
    default:
      return new Entry();
  }
}
