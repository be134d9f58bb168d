import type { Type } from '@nestjs/common';
import { createRequire } from 'node:module';
import { lineageOf } from './class-layout.js';

/** What `@Type()` records. */
export interface TypeHint {
  readonly typeFunction?: (context: object) => unknown;
  readonly options?: {
    readonly discriminator?: { property: string; subTypes: { name: string; value: Type }[] };
    readonly keepDiscriminatorProperty?: boolean;
  };
}

/** A `@Transform()` function, given a field's value and the object that it came in. */
export type FieldTransform = (value: unknown, source: object) => unknown;

interface Exposure {
  readonly options?: { name?: string; groups?: string[] };
}

interface TransformerStorage {
  readonly _typeMetadatas: ReadonlyMap<Type, ReadonlyMap<string, unknown>>;
  readonly _transformMetadatas: ReadonlyMap<Type, ReadonlyMap<string, unknown>>;
  getStrategy(type: Type): 'excludeAll' | 'exposeAll' | 'none';
  getExposedProperties(type: Type, direction: number): string[];
  getExcludedProperties(type: Type, direction: number): string[];
  findExposeMetadata(type: Type, field: string): Exposure | undefined;
  findTypeMetadata(type: Type, field: string): TypeHint | undefined;
  findTransformMetadatas(
    type: Type,
    field: string,
    direction: number,
  ): { transformFn: (parameters: object) => unknown; options?: { groups?: string[] } }[];
}

const PLAIN_TO_CLASS = 0;
const STORAGE_FILE = /[\\/]class-transformer[\\/]cjs[\\/]storage\.js$/;
let loaded: TransformerStorage | undefined;

// The package does not export its storage. It is CommonJS, so an app that uses its decorators has
// put it in the module cache: reading it there is synchronous, and loads nothing for other apps.
function storage(): TransformerStorage | undefined {
  if (loaded !== undefined) return loaded;
  const { cache } = createRequire(process.execPath);
  const file = Object.keys(cache).find((path) => STORAGE_FILE.test(path));
  if (file === undefined) return undefined;
  loaded = (cache[file]?.exports as { defaultMetadataStorage?: TransformerStorage } | undefined)
    ?.defaultMetadataStorage;
  return loaded;
}

// Looking through the cache is slow, and pointless for a field that has no decorator at all.
function storageFor(type: Type, field: string, hasRules: boolean): TransformerStorage | undefined {
  const decorated = hasRules || Reflect.hasMetadata('design:type', type.prototype as object, field);
  return decorated ? storage() : loaded;
}

/** The `@Type()` and `@Transform()` decorators of a field. */
export function transformerHintsOf(
  type: Type,
  field: string,
  hasRules: boolean,
): { hint: TypeHint | undefined; transforms: FieldTransform[] } {
  const found = storageFor(type, field, hasRules);
  const transforms = (found?.findTransformMetadatas(type, field, PLAIN_TO_CLASS) ?? [])
    .filter(({ options }) => !options?.groups?.length)
    .map(
      ({ transformFn }): FieldTransform =>
        (value, obj) =>
          transformFn({ value, key: field, obj, type: PLAIN_TO_CLASS, options: {} }),
    );
  return { hint: found?.findTypeMetadata(type, field), transforms };
}

/** What `@Expose()` and `@Exclude()` say of one field of plain data. */
export interface Visibility {
  readonly isExcluded: boolean;
  readonly isExposed: boolean;
  readonly alias?: string;
}

/** The fields of a class that have a decorator of class-transformer, and the visibility of any. */
export function transformerFieldsOf(type: Type): {
  names: string[];
  excludesAll: boolean;
  visibilityOf: (field: string) => Visibility;
} {
  const found = storage();
  const exposed = found?.getExposedProperties(type, PLAIN_TO_CLASS) ?? [];
  const excluded = found?.getExcludedProperties(type, PLAIN_TO_CLASS) ?? [];
  const converted = lineageOf(type).flatMap((link) => [
    ...(found?._typeMetadatas.get(link)?.keys() ?? []),
    ...(found?._transformMetadatas.get(link)?.keys() ?? []),
  ]);
  const excludesAll = found?.getStrategy(type) === 'excludeAll';
  const visibilityOf = (field: string): Visibility => {
    const isExposed = exposed.includes(field);
    const { name = field, groups = [] } = found?.findExposeMetadata(type, field)?.options ?? {};
    const isExcluded = excluded.includes(field) || groups.length > 0 || (excludesAll && !isExposed);
    return { isExcluded, isExposed, alias: name === field ? undefined : name };
  };
  return { names: [...exposed, ...excluded, ...converted], excludesAll, visibilityOf };
}

/** The class that `@Type()` gives for any object, or `varies` if it looks at the object to tell. */
export function fixedTypeOf(
  hint: TypeHint | undefined,
  property: string,
): { type?: unknown; varies: boolean } {
  let varies = false;
  const watch = (): object => {
    varies = true;
    return {};
  };
  const context = Object.defineProperties(
    { property },
    { object: { get: watch }, newObject: { get: watch } },
  );
  try {
    const type = hint?.typeFunction?.(context);
    return varies ? { varies } : { type, varies };
  } catch (error) {
    if (varies) return { varies };
    throw error;
  }
}
