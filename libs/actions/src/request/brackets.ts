type Data = Record<string, unknown>;
type Branch = Map<string, unknown>;

/** One more than a message may have, so that the binder refuses the field by name. */
const MAX_DEPTH = 65;
const NO_NAMES: readonly string[] = [];

/**
 * Reads `address[city]`, `tags[]` and `qty[1042]`, which only some of the parsers do. Numbers in
 * brackets stay keys: whether they are places in a list depends on the field, and so on the binder.
 * @param names As they were sent. They give back the keys of what a parser has made a list.
 */
export function expandBrackets(parsed: Data, names: readonly string[] = NO_NAMES): Data {
  const keys = Object.keys(parsed);
  if (names.length === 0 && !keys.some((key) => key.endsWith(']'))) return parsed;
  const [values, sent]: [Branch, Branch] = [new Map(), new Map()];
  for (const key of keys) {
    const steps = stepsOf(key);
    if (steps.length > 1 && steps.at(-1) === '')
      insert(values, steps.slice(0, -1), [parsed[key]].flat());
    else insert(values, steps, parsed[key]);
  }
  for (const name of names) {
    let branch = sent;
    for (const step of stepsOf(name)) {
      if (!branch.has(step)) branch.set(step, new Map());
      branch = branch.get(step) as Branch;
    }
  }
  return toData(values, sent) as Data;
}

/** The names in a query or form, where any of them has a number in brackets. */
export function numberedNames(text: string): readonly string[] {
  return /(?:\[|%5b)\d/i.test(text) ? [...new URLSearchParams(text).keys()] : NO_NAMES;
}

function stepsOf(key: string): string[] {
  const open = key.indexOf('[');
  if (open < 1 || !key.endsWith(']')) return [key];
  const steps = [key.slice(0, open), ...key.slice(open + 1, -1).split('][', MAX_DEPTH)];
  return steps.some((step) => /[[\]]/.test(step)) ? [key] : steps;
}

/** Values that claim the same place become a list, which the field then takes or refuses. */
function insert(branch: Branch, steps: readonly string[], value: unknown, at = 0): void {
  const step = steps[at]!;
  const present = branch.get(step);
  if (at < steps.length - 1) {
    const child = present instanceof Map ? (present as Branch) : (new Map() as Branch);
    insert(child, steps, value, at + 1);
    if (child === present) return;
    value = child;
  }
  // `Object.values` skips the holes of a list that a parser has filled by index.
  const items: unknown[] = Array.isArray(value) ? Object.values(value) : [value];
  if (present === undefined) return void branch.set(step, Array.isArray(value) ? items : value);
  const list: unknown[] = Array.isArray(present) ? present : [present];
  for (const item of items) list.push(item);
  branch.set(step, list);
}

/** Values come from the parser alone, so that what middleware did to them holds. */
function toData(value: unknown, sent: Branch | undefined): unknown {
  let entries: [string, unknown][];
  if (value instanceof Map) {
    entries = [...(value as Branch)];
  } else if (Array.isArray(value)) {
    const items: unknown[] = Object.values(value);
    const keys = [...(sent?.keys() ?? [])];
    const isNumbered = keys.length === items.length && keys.every((key) => /^\d+$/.test(key));
    if (!isNumbered || keys.length === 0 || items.some((item) => item instanceof Map)) {
      return items.map((item) => (item instanceof Map ? toData(item, undefined) : item));
    }
    entries = keys.sort((a, b) => Number(a) - Number(b)).map((key, at) => [key, items[at]]);
  } else if (sent?.size && typeof value === 'object' && value !== null && isPlain(value)) {
    entries = Object.entries(value);
  } else {
    return value;
  }
  return Object.fromEntries(
    entries.map(([key, inner]) => [key, toData(inner, sent?.get(key) as Branch | undefined)]),
  );
}

function isPlain(value: object): boolean {
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}
