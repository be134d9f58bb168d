import type { Type } from '@nestjs/common';

/** What `@Type()` says about one property. */
export interface TransformType {
  readonly type: unknown;
  readonly subTypes: readonly { readonly name: string; readonly value: Type }[];
}

export type TypeReader = (owner: Type, property: string) => TransformType | undefined;

interface Storage {
  findTypeMetadata(
    owner: Type,
    property: string,
  ):
    | {
        typeFunction?: (help: object) => unknown;
        options?: { discriminator?: { subTypes: TransformType['subTypes'] } };
      }
    | undefined;
}

/** class-transformer has no public way to read `@Type()`. Without the package, nothing has one. */
export async function loadTypeReader(): Promise<TypeReader> {
  let storage: Storage;
  try {
    // @ts-expect-error The package ships no declarations beside this file.
    const loaded: unknown = await import('class-transformer/cjs/storage.js');
    storage = (loaded as { defaultMetadataStorage: Storage }).defaultMetadataStorage;
  } catch {
    return () => undefined;
  }
  return (owner, property) => {
    const metadata = storage.findTypeMetadata(owner, property);
    return (
      metadata && {
        type: metadata.typeFunction?.({ newObject: {}, object: {}, property }),
        subTypes: metadata.options?.discriminator?.subTypes ?? [],
      }
    );
  };
}
