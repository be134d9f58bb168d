import type { Type } from '@nestjs/common';
import { createRequire } from 'node:module';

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

interface TransformerStorage {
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
