import type { IncomingMessage, ServerResponse } from 'node:http';
import { Inject, Injectable } from '@nestjs/common';
import { type AbstractHttpAdapter, HttpAdapterHost, ModulesContainer } from '@nestjs/core';
import type { Class } from '../messages/message.js';
import { Entry } from './entry.js';
import { ContextStore, EMPTY_FRAME } from './frame.js';
import { keepObservableRoutesInContext } from './observable-routes.js';

interface Fastify {
  addHook(
    name: 'onRequest',
    hook: (request: object, reply: { raw: ServerResponse }, done: () => void) => void,
  ): void;
}

/**
 * Opens the context for each HTTP request. It is middleware, so guards and filters are inside it,
 * and routes do not pay for an interceptor.
 */
@Injectable()
export class HttpEntry {
  constructor(
    @Inject(ContextStore) private readonly store: ContextStore,
    @Inject(HttpAdapterHost) private readonly host: HttpAdapterHost,
    @Inject(ModulesContainer) modules: ModulesContainer,
  ) {
    for (const { controllers } of modules.values()) {
      for (const type of controllers.keys()) keepObservableRoutesInContext(type as Class);
    }
    // Fastify's hook goes in before the one that runs Nest's middleware.
    const hook = (): void => {
      if (this.adapter?.getType() !== 'fastify') return;
      this.adapter
        .getInstance<Fastify>()
        .addHook('onRequest', (request, reply, done) => this.open(request, reply.raw, done));
    };
    if (this.adapter) hook();
    else host.init$.subscribe(hook);
  }

  /**
   * Express's middleware goes in late, after `app.use()`: session stores and other code that calls
   * back from a pool would carry one request's context into another's.
   */
  useMiddleware(): void {
    if (this.adapter?.getType() === 'fastify') return;
    this.adapter?.use((request: IncomingMessage, response: ServerResponse, next: () => void) =>
      this.open(request, response, next),
    );
  }

  private get adapter(): AbstractHttpAdapter | undefined {
    return this.host.httpAdapter;
  }

  private open(request: object, response: ServerResponse, next: () => void): void {
    this.store.storage.run({ ...EMPTY_FRAME, entry: new Entry(request, response) }, next);
  }
}
