import type { Type } from '@nestjs/common';

export interface SchemaIssue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[];
}

export interface SchemaResult {
  readonly value?: unknown;
  readonly issues?: readonly SchemaIssue[];
}

/** The parts of Standard Schema and Standard JSON Schema that are used here. */
export interface StandardSchema {
  readonly '~standard': {
    validate(value: unknown): SchemaResult | PromiseLike<SchemaResult>;
    readonly jsonSchema?: {
      input(options: { target: string; libraryOptions?: object }): Record<string, unknown>;
    };
  };
}

/** The static `schema` of a class, if it is a Standard Schema. */
export function schemaOf(type: Type): StandardSchema | undefined {
  const { schema } = type as { schema?: Partial<StandardSchema> | null };
  return schema?.['~standard'] === undefined ? undefined : (schema as StandardSchema);
}
