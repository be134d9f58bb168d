import { type Class, messageFields } from 'nestjs-mediator';

/** The options of `@FileField()`. */
export interface FileFieldOptions {
  /** Whether a request may leave the file out. Default: `false`. */
  optional?: boolean;
  /** Whether the field is a list of files. Default: `true` where its declared type is an array. */
  multiple?: boolean;
}

/** A field of a message that takes uploads. */
export interface FileSlot {
  readonly property: string;
  readonly required: boolean;
  readonly multiple: boolean;
  /** A schema's field, such as `z.file()`, takes a `File` in place of the interceptor's object. */
  readonly isWebFile: boolean;
}

/** The core reads it too, to refuse a mapped type that would drop the decorator. */
const FILE_FIELDS = 'nestjs-mediator:file-fields';

/**
 * Fills a message's field with the upload of the same name, as `FileInterceptor` or one of its
 * siblings read it. A client cannot set the field in any other way.
 */
export function FileField(options: FileFieldOptions = {}): PropertyDecorator {
  return (prototype, key) => {
    const property = String(key);
    const { optional = false } = options;
    const multiple =
      options.multiple ?? Reflect.getMetadata('design:type', prototype, key) === Array;
    const slot: FileSlot = { property, required: !optional, multiple, isWebFile: false };
    const owner = prototype.constructor;
    Reflect.defineMetadata(FILE_FIELDS, [...decoratedSlots(owner), slot], owner);
  };
}

function decoratedSlots(type: object): FileSlot[] {
  return (Reflect.getMetadata(FILE_FIELDS, type) as FileSlot[] | undefined) ?? [];
}

const slots = new WeakMap<Class, ReadonlyMap<string, FileSlot>>();

/** The fields of a message that take uploads, by the name that a request gives them. */
export function fileSlotsOf(type: Class): ReadonlyMap<string, FileSlot> {
  let found = slots.get(type);
  if (found === undefined) slots.set(type, (found = findSlots(type)));
  return found;
}

function findSlots(type: Class): Map<string, FileSlot> {
  const found = new Map<string, FileSlot>();
  const fields = messageFields(type);
  for (const { name, property = name, required, schema } of fields) {
    const multiple = schema.type === 'array';
    const file = (multiple ? schema.items : schema) as Record<string, unknown> | undefined;
    if (file?.format !== 'binary' || file.contentEncoding !== 'binary') continue;
    found.set(name, { property, required, multiple, isWebFile: true });
  }
  for (const slot of decoratedSlots(type)) {
    const name = fields.find(({ property }) => property === slot.property)?.name ?? slot.property;
    if (!found.get(name)?.isWebFile) found.set(name, slot);
  }
  return found;
}
