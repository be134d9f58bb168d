// How Nest records controllers and routes, which is not public. test/actions pins each assumption.
import { RequestMethod, type VersioningOptions } from '@nestjs/common';
import {
  CONTROLLER_WATERMARK,
  EXCEPTION_FILTERS_METADATA,
  HOST_METADATA,
  METHOD_METADATA,
  MODULE_PATH,
  PATH_METADATA,
  VERSION_METADATA,
} from '@nestjs/common/constants.js';
import { ApplicationConfig, MetadataScanner, type ModulesContainer } from '@nestjs/core';
import { RoutePathFactory } from '@nestjs/core/router/route-path-factory.js';
import type { Class } from 'nestjs-mediator';

export type Version = NonNullable<VersioningOptions['defaultVersion']>;
export type Method = (this: unknown, ...args: unknown[]) => unknown;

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
