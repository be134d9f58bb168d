/** What `PayloadCodec` encodes to. */
export type JsonValue =
  null | boolean | number | string | JsonValue[] | { [key: string]: JsonValue };
export type JsonObject = Record<string, JsonValue>;

export const DEFAULT_MAX_BYTES = 256 * 1024;
export const MAX_DEPTH = 64;

/** Holds a class's registered name, or `true` for the class that the property declares. */
export const CLASS_TAG = '$class';

// jsonb refuses both. With the `u` flag, a surrogate matches only when it is not half of a pair.
// oxlint-disable-next-line no-control-regex
const UNSAFE_TEXT = /[\u0000\ud800-\udfff]/u;

export function isSafeText(text: string): boolean {
  return !UNSAFE_TEXT.test(text);
}

/** Keys that start with `$` are tags, so such a key of the user's is quoted, like an unsafe one. */
export function escapeKey(key: string): string {
  const plain = !key.startsWith('$') && key !== '__proto__' && isSafeText(key);
  return plain ? key : `$${JSON.stringify(key)}`;
}

/** On an instance, these would let stored data pass for another class. */
export function isReservedField(key: string): boolean {
  return key === 'constructor' || key === '__proto__';
}
