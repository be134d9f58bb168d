// This library's only use of Nest API that is not public. test/actions pins each assumption.
import { Req, RequestMethod, type VersioningOptions } from '@nestjs/common';
import {
  CONTROLLER_WATERMARK,
  EXCEPTION_FILTERS_METADATA,
  HOST_METADATA,
  METHOD_METADATA,
  MODULE_PATH,
  PARAMTYPES_METADATA,
  PATH_METADATA,
  RESPONSE_PASSTHROUGH_METADATA,
  ROUTE_ARGS_METADATA,
  VERSION_METADATA,
} from '@nestjs/common/constants.js';
import { RouteParamtypes } from '@nestjs/common/enums/route-paramtypes.enum.js';
import {
  type AbstractHttpAdapter,
  ApplicationConfig,
  type HttpAdapterHost,
  MetadataScanner,
  type ModulesContainer,
} from '@nestjs/core';
import { RoutePathFactory } from '@nestjs/core/router/route-path-factory.js';
import type { Class } from 'nestjs-mediator';

export type Version = NonNullable<VersioningOptions['defaultVersion']>;
export type Method = (this: unknown, ...args: unknown[]) => unknown;
export type RouteHandler = (request: object, response: object, next?: unknown) => unknown;

/** A route method of a controller, as Nest will register it. */
export interface NestRoute {
  readonly controller: Class;
  readonly module: string;
  readonly methodName: string;
  /** `GET`, `POST`, … or `ALL`. */
  readonly method: string;
  /** With the global prefix, the module's path and a URI version. */
  readonly paths: readonly string[];
  readonly version: Version | undefined;
  /** A host, or Fastify's constraints, as text to compare. */
  readonly constraint: string | undefined;
}

export function configOf(modules: ModulesContainer): ApplicationConfig {
  return providedValues(modules, ApplicationConfig, true)[0] as ApplicationConfig;
}

/** The instances of a value provider, which exist in preview mode too. */
export function providedValues(
  modules: ModulesContainer,
  token: unknown,
  first = false,
): unknown[] {
  const values: unknown[] = [];
  for (const module of modules.values()) {
    const provider = module.providers.get(token as string);
    if (provider && values.push(provider.instance) && first) break;
  }
  return values;
}

export function isRequestScoped(modules: ModulesContainer, token: string): boolean {
  return [...modules.values()].some(
    ({ providers }) => providers.get(token)?.isDependencyTreeStatic() === false,
  );
}

export function controllersOf(modules: ModulesContainer): Class[] {
  return [...modules.values()].flatMap((module) => [...module.controllers.keys()] as Class[]);
}

export function routeMethodsOf(controller: Class): string[] {
  return new MetadataScanner()
    .getAllMethodNames(controller.prototype as object)
    .filter((name) => Reflect.hasMetadata(PATH_METADATA, methodOf(controller, name)));
}

export function methodOf(controller: Class, name: string): Method {
  return (controller.prototype as Record<string, Method>)[name]!;
}

/** Every route of the app, in the order in which Nest registers them. */
export function nestRoutes(modules: ModulesContainer): NestRoute[] {
  const config = configOf(modules);
  const factory = new RoutePathFactory(config);
  const versioningOptions = config.getVersioning();
  const globalPrefix = config.getGlobalPrefix().replace(/^(?=[^/])/, '/');
  const routes: NestRoute[] = [];
  for (const module of modules.values()) {
    const modulePath =
      read<string>(MODULE_PATH + modules.applicationId, module.metatype) ??
      read<string>(MODULE_PATH, module.metatype);
    for (const controller of module.controllers.keys() as Iterable<Class>) {
      const controllerVersion: Version | undefined =
        read<Version>(VERSION_METADATA, controller) ?? versioningOptions?.defaultVersion;
      const common = { globalPrefix, modulePath, versioningOptions };
      for (const methodName of routeMethodsOf(controller)) {
        const callback = methodOf(controller, methodName);
        const method = read<RequestMethod>(METHOD_METADATA, callback) ?? RequestMethod.GET;
        const methodVersion = read<Version>(VERSION_METADATA, callback);
        const paths = pathsOf(controller).flatMap((ctrlPath) =>
          pathsOf(callback).flatMap((methodPath) =>
            factory.create(
              { ...common, ctrlPath, methodPath, controllerVersion, methodVersion },
              method,
            ),
          ),
        );
        const host = read<unknown[] | string>(HOST_METADATA, controller);
        const constraints = read<object>('__fastify_route_constraints__', callback);
        routes.push({
          controller,
          module: module.name,
          methodName,
          method: RequestMethod[method],
          paths,
          version: methodVersion ?? controllerVersion,
          constraint: host?.toString() ?? (constraints && JSON.stringify(constraints)),
        });
      }
    }
  }
  return routes;
}

function read<T>(key: string, target: object): T | undefined {
  return Reflect.getMetadata(key, target) as T | undefined;
}

function pathsOf(target: object): string[] {
  return [read<string | string[]>(PATH_METADATA, target) ?? '/'].flat();
}

const OWN_PATH = 'nestjs-mediator:controller-path';

/** Makes a class a controller whose path is `prefix`, then whatever `@Controller()` gave it. */
export function prefixController(controller: Class, prefix: string): void {
  const last = read<{ base: string[]; written: unknown }>(OWN_PATH, controller);
  const isOurs = last !== undefined && last.written === read(PATH_METADATA, controller);
  const base = isOurs ? last.base : pathsOf(controller);
  const paths = base.map((path) => `${prefix}/${path}`.split('/').filter(Boolean).join('/') || '/');
  const written = paths.length === 1 ? paths[0] : paths;
  Reflect.defineMetadata(CONTROLLER_WATERMARK, true, controller);
  Reflect.defineMetadata(PATH_METADATA, written, controller);
  Reflect.defineMetadata(OWN_PATH, { base, written }, controller);
}

export function hasFilter(controller: object, filter: Class): boolean {
  return read<unknown[]>(EXCEPTION_FILTERS_METADATA, controller)?.includes(filter) ?? false;
}

/** A decorated parameter of a route method. */
export interface RouteParameter {
  readonly index: number;
  readonly data: unknown;
  readonly isRequest: boolean;
  readonly isBody: boolean;
}

export function parametersOf(controller: Class, methodName: string): RouteParameter[] {
  const all = Reflect.getMetadata(ROUTE_ARGS_METADATA, controller, methodName) as
    Record<string, { index: number; data: unknown }> | undefined;
  return Object.entries(all ?? {})
    .filter(([, { data }]) => data !== APPENDED)
    .map(([key, { index, data }]) => ({
      index,
      data,
      isBody: key.startsWith(`${RouteParamtypes.BODY}:`),
      isRequest: key.startsWith(`${RouteParamtypes.REQUEST}:`),
    }));
}

/** Whether a route method takes `@UploadedFile()`, `@UploadedFiles()`, `@Req()` or a custom parameter. */
export function mayTakeFiles(controller: Class, methodName: string): boolean {
  const all = Reflect.getMetadata(ROUTE_ARGS_METADATA, controller, methodName) as
    Record<string, { data: unknown; factory?: unknown }> | undefined;
  const kinds = [RouteParamtypes.FILE, RouteParamtypes.FILES, RouteParamtypes.REQUEST];
  return Object.entries(all ?? {}).some(([key, { data, factory }]) =>
    factory
      ? !Object.hasOwn(Object(data) as object, 'fromRequest')
      : data !== APPENDED && kinds.some((kind) => key.startsWith(`${kind}:`)),
  );
}

/** Returns a parameter's declared type and erases it, so that global pipes leave the value alone. */
export function takeParameterType(prototype: object, key: string | symbol, index: number): unknown {
  const types = Reflect.getOwnMetadata(PARAMTYPES_METADATA, prototype, key) as
    unknown[] | undefined;
  const type = types?.[index];
  if (types) types[index] = Object;
  return type;
}

export function copyMetadata(from: object, to: object): void {
  for (const key of Reflect.getMetadataKeys(from)) {
    Reflect.defineMetadata(key, Reflect.getMetadata(key, from), to);
  }
}

/** Gives a controller its own route method, which keeps all that was declared on the one before. */
export function replaceMethod(controller: Class, name: string, method: Method): void {
  const prototype = controller.prototype as object;
  copyMetadata(methodOf(controller, name), method);
  Object.defineProperty(method, 'name', { value: name });
  Object.defineProperty(prototype, name, { value: method, writable: true, configurable: true });
  const keep = (key: string, target: object, copy: (value: never) => unknown): void => {
    const value: unknown = Reflect.getMetadata(key, target, name);
    if (value !== undefined) Reflect.defineMetadata(key, copy(value as never), target, name);
  };
  keep(PARAMTYPES_METADATA, prototype, (types: unknown[]) => [...types]);
  keep(RESPONSE_PASSTHROUGH_METADATA, controller, (flag) => flag);
  keep(ROUTE_ARGS_METADATA, controller, (all: Record<string, object>) =>
    Object.fromEntries(Object.entries(all).map(([key, entry]) => [key, { ...entry }])),
  );
}

const APPENDED = 'nestjs-mediator:appended';

/** Has Nest pass the request, which no pipe can touch, as one more argument at this position. */
export function appendRequestParameter(controller: Class, name: string, index: number): void {
  (Req as (data: string) => ParameterDecorator)(APPENDED)(controller.prototype, name, index);
}

/** Calls back with the app's HTTP adapter, and with each later one: a testing module can make many. */
export function forEachAdapter(
  host: HttpAdapterHost,
  visit: (adapter: AbstractHttpAdapter) => void,
): void {
  const prototype = Object.getPrototypeOf(host) as object;
  Object.defineProperty(host, 'httpAdapter', {
    configurable: true,
    get: (): unknown => Reflect.get(prototype, 'httpAdapter', host),
    set(adapter: AbstractHttpAdapter | undefined): void {
      Reflect.set(prototype, 'httpAdapter', adapter, host);
      if (adapter) visit(adapter);
    },
  });
  if (host.httpAdapter) visit(host.httpAdapter);
}

/** Runs `work` at the start of `app.init()`: prefix and versioning are set, and no route is yet. */
export function beforeAppInit(adapter: AbstractHttpAdapter, work: () => Promise<void>): void {
  const init = adapter.init.bind(adapter);
  adapter.init = async (): Promise<void> => {
    await init();
    await work();
  };
}

/** A route on its way from Nest to the HTTP adapter. */
export interface Registration {
  readonly method: string;
  readonly path: string;
  readonly handler: RouteHandler;
  readonly register: (handler: RouteHandler) => void;
}

/** Hands controllers' routes to `receive` in place of the adapter, until the result is called. */
export function interceptRoutes(
  adapter: AbstractHttpAdapter,
  methods: Iterable<string>,
  receive: (registration: Registration) => void,
): () => void {
  const verbs = adapter as unknown as Record<string, Method>;
  const restorers = [...new Set(methods)].map((method) => {
    const verb = method.toLowerCase();
    const original = verbs[verb] ?? verbs.use!;
    verbs[verb] = (...args): unknown => {
      const [path, handler] = args as [string, RouteHandler];
      // Nest copies a route method's metadata to its handler.
      if (typeof handler !== 'function' || !Reflect.hasMetadata(PATH_METADATA, handler)) {
        return original.apply(adapter, args);
      }
      const register = (final: RouteHandler): void => void original.call(adapter, path, final);
      return receive({ method, path, handler, register });
    };
    return (): void => void (verbs[verb] = original);
  });
  return () => restorers.forEach((restore) => restore());
}
