import { PayloadCodec } from 'nestjs-mediator';

/** Deeper than the codec goes, so that it is the one to refuse a cycle or a value too deep. */
const MAX_DEPTH = 70;

/** Encodes a job's progress or result. No reader knows its classes, so they become plain objects. */
export function encodeOutput(value: unknown, maxBytes: number | undefined): unknown {
  return new PayloadCodec({ maxBytes }).encode(plain(value, new Map(), 0));
}

/** Reads the `output` column of a job. An error's fields lie beside these, at its top level. */
export function readOutput(output: unknown): { progress?: unknown; result?: unknown } {
  const { progress, result } = Object(output) as Record<string, unknown>;
  const codec = new PayloadCodec();
  return {
    ...(progress !== undefined && { progress: codec.decode(progress) }),
    ...(result !== undefined && { result: codec.decode(result) }),
  };
}

function plain(value: unknown, copies: Map<object, unknown>, depth: number): unknown {
  if (typeof value !== 'object' || value === null || depth > MAX_DEPTH) return value;
  if (copies.has(value)) return copies.get(value);
  // Until the copy is made, a cycle leads back to the original.
  copies.set(value, value);
  const copy = copyOf(value, (item) => plain(item, copies, depth + 1));
  copies.set(value, copy);
  return copy;
}

function copyOf(value: object, each: (item: unknown) => unknown): unknown {
  if (Array.isArray(value)) return value.map(each);
  const kind = Object.prototype.toString.call(value);
  if (kind === '[object Set]') return new Set(Array.from(value as Set<unknown>, each));
  if (kind === '[object Map]') {
    return new Map(Array.from(value as Map<unknown, unknown>, ([k, v]) => [each(k), each(v)]));
  }
  if (kind !== '[object Object]') return value;
  // An entity's `toJSON` leaves out its hidden fields.
  const { toJSON } = value as { toJSON?: () => unknown };
  if (typeof toJSON === 'function') return each(toJSON.call(value));
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, each(item)]));
}
