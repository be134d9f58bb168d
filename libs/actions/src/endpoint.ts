import {
  HttpCode,
  Inject,
  RequestMapping,
  RequestMethod,
  Version,
  type VersioningOptions,
} from '@nestjs/common';
import { type Class, Mediator, type ResultOf, shown } from 'nestjs-mediator';
import { markEndpoint } from './decorators.js';
import { FromRequest } from './request/from-request.js';

const METHODS = ['GET', 'POST', 'PUT', 'PATCH', 'DELETE', 'HEAD', 'OPTIONS'];

/** What an `Endpoint` cannot say with decorators, since Nest takes those only on a method. */
export interface EndpointOptions {
  /** As `@HttpCode()`. Default: 201 for `POST`, else 200. */
  status?: number;
  /** As `@Version()`. */
  version?: VersioningOptions['defaultVersion'];
}

/** The base class of an action that builds a message from the request, sends it and returns the result. */
export function Endpoint<M extends object>(
  method: 'GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE' | 'HEAD' | 'OPTIONS',
  path: string,
  message: Class<M>,
  options: EndpointOptions = {},
): new () => { readonly mediator: Mediator; handle(message: M): Promise<ResultOf<M>> } {
  if (!METHODS.includes(method)) {
    throw new TypeError(
      `Endpoint got the method ${shown(method)}. Use one of ${METHODS.join(', ')}.`,
    );
  }
  if (typeof message !== 'function') {
    throw new TypeError(
      `Endpoint('${method}', '${path}') got ${shown(message)}, not a message class. If it is undefined, a circular ` +
        'import is the likely cause: move the class to a file that does not import this one.',
    );
  }

  @markEndpoint(message)
  class EndpointAction {
    // A property, so that a subclass can have a constructor of its own.
    @Inject(Mediator) readonly mediator!: Mediator;

    @RequestMapping({ method: RequestMethod[method], path })
    handle(@FromRequest(message) bound: M): Promise<ResultOf<M>> {
      return this.mediator.send(bound);
    }
  }

  const { prototype } = EndpointAction;
  const handle = Object.getOwnPropertyDescriptor(prototype, 'handle')!;
  if (options.status !== undefined) HttpCode(options.status)(prototype, 'handle', handle);
  if (options.version !== undefined) Version(options.version)(prototype, 'handle', handle);
  return EndpointAction;
}
