import { isPlainObject } from './class-layout.js';
import { typeOfValues, type FieldType, type JsonSchema, type Shape } from './shape.js';
import { parseText } from './text.js';

/** What text can mean in a union: one of its listed strings, or else a value of one of its types. */
interface Union {
  readonly words: readonly unknown[];
  readonly types: readonly FieldType[];
}

const CONVERTED = new Set<unknown>(['boolean', 'integer', 'number']);
const unions = new WeakMap<Shape, Union>();

/** Reads text for a field of several types, such as `number | 'all'`. What fits none stays text. */
export function parseUnionText(text: string, shape: Shape): unknown {
  let union = unions.get(shape);
  if (union === undefined) unions.set(shape, (union = unionOf(shape.describe([]))));
  if (union.words.includes(text)) return text;
  for (const type of union.types) {
    const value = parseText(text, type);
    if (value !== undefined) return value;
  }
  return text;
}

function unionOf(schema: JsonSchema): Union {
  const words: unknown[] = [];
  const types: unknown[] = [];
  for (const member of membersOf(schema)) {
    const listed = 'const' in member ? [member.const] : member.enum;
    if (Array.isArray(listed)) {
      words.push(...(listed as unknown[]));
      types.push(...listed.map((value: unknown) => typeOfValues([value])));
    } else if (member.type === undefined || member.type === 'string') {
      // Any text may be meant as it is.
      return { words: [], types: [] };
    } else {
      types.push(member.type);
    }
  }
  return { words, types: [...new Set(types)].filter((type) => CONVERTED.has(type)) as FieldType[] };
}

function membersOf(schema: JsonSchema): JsonSchema[] {
  const members = schema.anyOf ?? schema.oneOf;
  return Array.isArray(members) ? members.filter(isPlainObject).flatMap(membersOf) : [schema];
}
