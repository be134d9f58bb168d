// @nestjs/swagger's metadata, written without loading the package. test/tenancy/openapi.spec.ts pins it.
import { Inject, Injectable } from '@nestjs/common';
import { PATH_METADATA } from '@nestjs/common/constants.js';
import { MetadataScanner, ModulesContainer } from '@nestjs/core';
import type { Class } from 'nestjs-mediator';
import { TENANCY_OPTIONS, type TenancyOptions } from './options.js';
import { type Place, placeOf } from './sources.js';
import { isWithoutTenant } from './without-tenant.js';

const PARAMETERS = 'swagger/apiParameters';
const HEADERS = 'swagger/apiHeaders';

/** What an earlier app in this process has added, which the next one replaces. */
const generated = new WeakSet<Place>();

/** Shows in OpenAPI where a request names its tenant, on each route that looks for one. */
@Injectable()
export class TenantParameters {
  // In the constructor, since apps create their OpenAPI document before they call `init()`.
  constructor(
    @Inject(TENANCY_OPTIONS) options: TenancyOptions,
    @Inject(ModulesContainer) modules: ModulesContainer,
  ) {
    const parameters = parametersOf(options);
    for (const module of modules.values()) {
      for (const controller of module.controllers.keys()) document(controller as Class, parameters);
    }
  }
}

function parametersOf({ sources, idFormat }: TenancyOptions): Place[] {
  // The start-up report names options of the wrong kind.
  const places = Array.isArray(sources) ? sources.flatMap((each) => placeOf(each) ?? []) : [];
  // One way to send the id is enough for "Try it out".
  const place = places.find((each) => each.in === 'header') ?? places[0];
  if (place === undefined) return [];
  const schema = { type: 'string', ...(idFormat === 'uuid' && { format: 'uuid' }) };
  // Never required: `access` may answer with the user's default tenant.
  const about = { description: 'The id of the tenant to act in.', required: false };
  const parameter = { ...place, ...about, schema, type: String };
  generated.add(parameter);
  return [parameter];
}

function document(controller: Class, parameters: readonly Place[]): void {
  const prototype = controller.prototype as Record<string, object>;
  const onClass = [...read(HEADERS, controller), ...read(PARAMETERS, controller)];
  for (const name of new MetadataScanner().getAllMethodNames(prototype)) {
    const method = prototype[name]!;
    if (!Reflect.hasMetadata(PATH_METADATA, method)) continue;
    const declared = read(PARAMETERS, method).filter((each) => !generated.has(each));
    const isNew = (ours: Place): boolean =>
      ![...onClass, ...declared].some(
        (theirs) => theirs.in === ours.in && theirs.name?.toLowerCase() === ours.name.toLowerCase(),
      );
    const isExempt = isWithoutTenant(method) || isWithoutTenant(controller);
    const added = isExempt ? [] : parameters.filter(isNew);
    Reflect.defineMetadata(PARAMETERS, [...declared, ...added], method);
  }
}

function read(key: string, target: object): Place[] {
  return (Reflect.getMetadata(key, target) as Place[] | undefined) ?? [];
}
