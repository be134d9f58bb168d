import { type Class, InvalidMessageError, type PayloadClassList } from 'nestjs-mediator';

export const MAX_KEY_LENGTH = 255;
// oxlint-disable-next-line no-control-regex
const UNSTORABLE = /[\u0000\ud800-\udfff]/u;

/** A decorated method, with the event class, command class or timer name that calls it. */
export interface StepMethod {
  readonly kind: 'StartOn' | 'On' | 'OnTimer' | 'OnFailure';
  readonly trigger: Class | string;
  readonly method: string | symbol;
  readonly keyOf?: (event: never) => unknown;
}

/** How a value that outlives a deploy is stored. */
export interface Versioned {
  readonly name: string;
  readonly version: number;
  readonly upcast?: ((stored: Record<string, unknown>, version: number) => unknown) | undefined;
  readonly classes?: PayloadClassList | undefined;
}

/** What the decorators said of one saga. */
export class SagaDefinition {
  readonly name: string;

  constructor(
    readonly type: Class,
    readonly identity: Versioned,
    readonly methods: readonly StepMethod[],
  ) {
    this.name = identity.name;
  }

  triggers(kind: StepMethod['kind']): StepMethod['trigger'][] {
    return this.methods.filter((each) => each.kind === kind).map(({ trigger }) => trigger);
  }

  forTimer(name: string): StepMethod | undefined {
    return this.methods.find(({ trigger }) => trigger === name);
  }

  /** The method for the message's own class, or else for its nearest base class. */
  forMessage(kind: StepMethod['kind'], type: Class): StepMethod | undefined {
    for (let next: unknown = type; next; next = Object.getPrototypeOf(next)) {
      const found = this.methods.find((each) => each.kind === kind && each.trigger === next);
      if (found) return found;
    }
    return undefined;
  }

  keyOf(event: object, type: Class): string {
    const [key, other = key] = (['StartOn', 'On'] as const).flatMap((kind) => {
      const step = this.forMessage(kind, type);
      if (!step) return [];
      const source = `The key function of ${this.label(step)} for ${type.name}`;
      return keyFrom(step.keyOf!(event as never), source);
    });
    if (key === other) return key!;
    throw new InvalidMessageError(
      `${this.type.name} has @StartOn and @On for ${type.name}, and their key functions differ. ` +
        'Make both give the same key.',
    );
  }

  label({ method }: StepMethod): string {
    return `${this.type.name}.${String(method)}`;
  }
}

/** A whole number is the same key as its digits. */
export function keyText(value: unknown): unknown {
  return Number.isSafeInteger(value) || typeof value === 'bigint' ? String(value) : value;
}

function keyFrom(value: unknown, source: string): string {
  const key = keyText(value);
  if (isKey(key)) return key;
  throw new InvalidMessageError(
    `${source} gave ${describe(key)}. A saga's key is a whole number, or text of 1 to ${MAX_KEY_LENGTH} characters.`,
  );
}

export function isKey(key: unknown): key is string {
  return (
    typeof key === 'string' && key !== '' && key.length <= MAX_KEY_LENGTH && !UNSTORABLE.test(key)
  );
}

function describe(key: unknown): string {
  if (key === undefined || key === null || typeof key === 'number') return String(key);
  if (typeof key !== 'string')
    return key instanceof Promise ? 'a promise' : `a value of type ${typeof key}`;
  if (key === '') return 'an empty string';
  return key.length > MAX_KEY_LENGTH
    ? `a string of ${key.length} characters`
    : 'a string with a NUL or half of a surrogate pair';
}
