import { type CallHandler, type NestInterceptor, UseInterceptors } from '@nestjs/common';
import type { Observable } from 'rxjs';
import { interceptorsOf, observableRoutesOf } from '../container/nest-internals.js';
import type { Class } from '../messages/message.js';
import { subscribedHereThroughout } from './rxjs-internals.js';

// It holds nothing of any app, so two apps can share the controller's class.
const KEEP_CONTEXT: NestInterceptor = {
  intercept: (_host, next: CallHandler): Observable<unknown> =>
    subscribedHereThroughout(next.handle()),
};

/**
 * Keeps the operators of a route's Observable in that route's request, whoever emits. Only these
 * routes pay for an interceptor, and as their last one it sees the context that the others set.
 * It also keeps the streams that those others merge in.
 */
export function keepObservableRoutesInContext(controller: Class): void {
  for (const [name, method] of observableRoutesOf(controller)) {
    if (interceptorsOf(method).includes(KEEP_CONTEXT)) continue;
    UseInterceptors(KEEP_CONTEXT)(controller.prototype as object, name, { value: method });
  }
}
