// How Nest records a route method's parameters, which is not public. test/actions pins each assumption.
import { Req } from '@nestjs/common';
import {
  PARAMTYPES_METADATA,
  RESPONSE_PASSTHROUGH_METADATA,
  ROUTE_ARGS_METADATA,
} from '@nestjs/common/constants.js';
import { RouteParamtypes } from '@nestjs/common/enums/route-paramtypes.enum.js';
import type { Class } from 'nestjs-mediator';
import { type Method, methodOf } from './nest-internals.js';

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
