import type { NestMiddleware } from '@nestjs/common';
import type { Class, MediatorPlans } from 'nestjs-mediator';
import type { ActionMiddleware } from '../options.js';
import type { RouteHandler } from './adapter-internals.js';

export type Step = (request: object, response: object, next: (error?: unknown) => void) => unknown;

export function isClass(middleware: ActionMiddleware): middleware is Class<NestMiddleware> {
  const prototype = middleware.prototype as Partial<NestMiddleware> | undefined;
  return (
    typeof prototype?.use === 'function' ||
    Function.prototype.toString.call(middleware).startsWith('class')
  );
}

/** An arrow function in a field exists only on instances, so the class's text has to tell. */
export function hasUse(type: Class<NestMiddleware>): boolean {
  const { use } = type.prototype as Partial<NestMiddleware>;
  return use !== undefined || /\buse["']?\s*[=,]/.test(Function.prototype.toString.call(type));
}

/** Builds a middleware class as Nest would a provider, in the request's DI context if it is scoped. */
export async function stepOf(
  type: Class<NestMiddleware>,
  action: Class,
  plans: MediatorPlans,
): Promise<Step> {
  const resolve = await plans.provide(type, action);
  return async (request, response, next) => (await resolve()).use(request, response, next);
}

interface FastifyWrapper {
  readonly raw: { user?: unknown };
  user?: unknown;
}

/**
 * Runs middleware and then the route's handler, guards included. Each step is called from within
 * the one before it, so a store that a middleware opens with `AsyncLocalStorage` holds for the rest.
 */
export function withMiddleware(
  steps: readonly Step[],
  handler: RouteHandler,
  isFastify: boolean,
): RouteHandler {
  // On Fastify, Nest gives middleware Node's own request and response.
  const plain = (object: object): object => (isFastify ? (object as FastifyWrapper).raw : object);
  return (request, response, nextRoute) =>
    new Promise((resolve, reject) => {
      const proceed = (): unknown => {
        const { user } = plain(request) as { user?: unknown };
        if (isFastify && user !== undefined) (request as FastifyWrapper).user ??= user;
        return handler(request, response, nextRoute);
      };
      const run = (at: number): void => {
        try {
          const step = steps[at];
          if (step === undefined) return resolve(proceed());
          const next = (error?: unknown): void => (error ? reject(error) : run(at + 1));
          const result = step(plain(request), plain(response), next);
          if (result !== undefined) Promise.resolve(result).catch(reject);
        } catch (error) {
          reject(error);
        }
      };
      run(0);
    });
}
