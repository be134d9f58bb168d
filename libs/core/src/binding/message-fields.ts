import type { Type } from '@nestjs/common';
import type { Class } from '../messages/message.js';
import { shapeOf } from './class-shape.js';
import type { FieldType } from './shape.js';

/** A field that `buildMessage` fills. */
export interface MessageField {
  /** The key that a client sends. */
  readonly name: string;
  /** The class's property, where `@Expose({ name })` makes it differ from `name`. */
  readonly property?: string;
  readonly type: FieldType;
  /** The type of an array's items. */
  readonly itemType?: FieldType;
  /** False when the field is optional or has a default. */
  readonly required: boolean;
  /** The field's type and rules, as an OpenAPI 3.0 schema. */
  readonly schema: Record<string, unknown>;
}

/** A `@ValidateNested()` field holds plain data, and nothing says which class has its rules. */
export class UnknownNestedTypeError extends Error {
  readonly code = 'UNKNOWN_NESTED_TYPE';

  constructor(owner: Class, field: string) {
    super(
      `${owner.name}.${field} has @ValidateNested(), but its class is not known at run time, so ` +
        `plain data in it cannot be checked. Add @Type(() => TheClass) from class-transformer.`,
    );
    this.name = 'UnknownNestedTypeError';
  }
}

/** Lists the declared fields of a message class, for help texts and API documents. */
export function messageFields(type: Class): MessageField[] {
  const { fields, untyped } = shapeOf(type as Type);
  if (untyped[0] !== undefined) throw new UnknownNestedTypeError(type, untyped[0]);
  return [...fields].map(([name, { shape, required, alias }]) => ({
    name: alias ?? name,
    ...(alias !== undefined && { property: name }),
    type: shape.type,
    ...(shape.type === 'array' && shape.item && { itemType: shape.item.type }),
    required,
    schema: shape.describe([type]),
  }));
}
