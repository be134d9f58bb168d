import type { Data } from './class-layout.js';
import type { ObjectShape, Shape } from './shape.js';

const INDEX = /^\d+$/;

/** The data with each `@Expose()` name replaced by its property, which it wins over. */
export function byProperty({ aliases }: ObjectShape, source: Data): Data {
  if (aliases === undefined) return source;
  const renamed = Object.create(null) as Data;
  for (const key of Object.keys(source)) if (!aliases.has(key)) renamed[key] = source[key];
  for (const [alias, name] of aliases) {
    if (Object.hasOwn(source, alias) && source[alias] !== undefined) renamed[name] = source[alias];
  }
  return renamed;
}

/** What `@Type()` and `@Transform()` are shown: under either name, a field has the value that counts. */
export function underBothNames({ aliases }: ObjectShape, renamed: Data): Data {
  if (aliases === undefined) return renamed;
  const sent = [...aliases].filter(([, name]) => Object.hasOwn(renamed, name));
  return { ...renamed, ...Object.fromEntries(sent.map(([alias, name]) => [alias, renamed[name]])) };
}

/** `ids[0]=4` spells a list, and `qty[1042]=2` a record. Only the field's type tells them apart. */
export function asList({ type, item, object }: Shape, source: Data): unknown[] | undefined {
  if (type === 'object' || (object !== undefined && item === undefined)) return undefined;
  const keys = Object.keys(source);
  if (keys.length === 0 || !keys.every((key) => INDEX.test(key))) return undefined;
  const mayBeRecord = type === 'unknown' && (object !== undefined || item === undefined);
  if (mayBeRecord && !keys.every((key, at) => key === String(at))) return undefined;
  return keys.sort((a, b) => Number(a) - Number(b)).map((key) => source[key]);
}
