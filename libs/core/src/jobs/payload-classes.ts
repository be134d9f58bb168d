import type { Type } from '@nestjs/common';
import { layoutOf, type Data } from '../binding/class-layout.js';
import { shapeOf } from '../binding/class-shape.js';
import {
  fixedTypeOf,
  transformerHintsOf,
  type TypeHint,
} from '../binding/class-transformer-internals.js';
import { noteDefaults } from '../binding/unsent-defaults.js';
import type { PayloadClassList } from '../messages/message-identity.js';
import { shown } from '../messages/refusals.js';

/** The classes that the code allows at one place of a value, beside those registered by name. */
export interface Slot {
  /** Stored with no name, so it survives renaming and minifying. */
  readonly declared?: Type;
  readonly named: readonly (readonly [string, Type])[];
}

export const OPEN_SLOT: Slot = { named: [] };

const MAX_REMEMBERED_FIELDS = 1_000;

interface ClassFacts {
  readonly native: boolean;
  readonly hasPrivateMembers: boolean;
  readonly needsArguments: boolean;
  /** Types of the constructor's parameters, which are its fields as a rule. */
  readonly parameters: Slot;
  readonly slots: Map<string, Slot>;
}

/** The classes that one codec may build: listed ones, and those that type metadata reveals. */
export class PayloadClasses {
  private readonly types = new Map<string, Type>();
  private readonly names = new Map<Type, string>();
  private readonly facts = new WeakMap<Type, ClassFacts>();

  constructor(
    list: PayloadClassList,
    private readonly learns: boolean,
  ) {
    const entries = Array.isArray(list)
      ? list.map((type?: Type) => [type?.name ?? '', type] as const)
      : Object.entries(list);
    for (const [name, type] of entries) {
      if (typeof type !== 'function') {
        throw new TypeError(
          `The classes option holds ${shown(type)}, not a class. A circular import is the likely cause.`,
        );
      }
      if (!this.register(name, type)) {
        throw new TypeError(
          `The classes option has two classes named "${name}". Name them: classes: { first: A, second: B }.`,
        );
      }
    }
  }

  slotOf(owner: Type, property: string): Slot {
    const { slots } = this.factsOf(owner);
    let slot = slots.get(property);
    if (!slot) {
      slot = this.readSlot(owner, property);
      // The names come from data, and a class may be used as a dictionary.
      if (slots.size < MAX_REMEMBERED_FIELDS) slots.set(property, slot);
    }
    return slot;
  }

  /** The name to store for a class, if reading that name back at this place gives the same class. */
  nameOf(type: Type, slot: Slot): string | undefined {
    const name = this.names.get(type) ?? slot.named.find((entry) => entry[1] === type)?.[0];
    if (name !== undefined) return this.typeOf(name, slot) === type ? name : undefined;
    const free = this.learns && !this.typeOf(type.name, slot);
    return free && this.register(type.name, type) ? type.name : undefined;
  }

  typeOf(name: string, slot: Slot): Type | undefined {
    return this.types.get(name) ?? slot.named.find((entry) => entry[0] === name)?.[1];
  }

  factsOf(type: Type): ClassFacts {
    let facts = this.facts.get(type);
    if (!facts) this.facts.set(type, (facts = inspect(type)));
    return facts;
  }

  /** A field that is newer than the payload gets its default. */
  build(type: Type, fields: readonly (readonly [string, unknown])[]): object {
    const bare = (): object => Object.create(type.prototype as object) as object;
    if (this.factsOf(type).needsArguments) {
      const stored = defineFields(bare(), fields);
      const { defaults } = layoutOf(type);
      const isMissing = (key: string): boolean =>
        defaults[key] !== undefined && !Object.hasOwn(stored, key);
      if (!Object.keys(defaults).some(isMissing)) return stored;
      const { create, restored = [] } = shapeOf(type);
      const unsent = restored.filter(isMissing);
      defineFields(
        stored,
        Object.entries(create()).filter(([key]) => isMissing(key)),
      );
      noteDefaults(stored as Data, unsent);
      return stored;
    }
    let instance = new type() as object;
    if (!Object.isExtensible(instance)) instance = bare();
    for (const [key, value] of Object.entries(instance)) {
      if (value === undefined) Reflect.deleteProperty(instance, key);
    }
    return defineFields(instance, fields);
  }

  private readSlot(owner: Type, property: string): Slot {
    const { parameters, slots } = this.factsOf(owner);
    const { hint } = transformerHintsOf(owner, property, slots.size === 0);
    const type: unknown =
      typeForEmptyObject(hint, property) ??
      Reflect.getMetadata('design:type', owner.prototype as object, property);
    const subTypes = hint?.options?.discriminator?.subTypes ?? [];
    return {
      declared: this.isUserClass(type) ? type : undefined,
      named: [...subTypes.map(({ name, value }) => [name, value] as const), ...parameters.named],
    };
  }

  private isUserClass(type: unknown): type is Type {
    return typeof type === 'function' && !this.factsOf(type as Type).native;
  }

  private register(name: string, type: Type): boolean {
    if ((this.types.get(name) ?? type) !== type) return false;
    this.types.set(name, type);
    this.names.set(type, name);
    return true;
  }
}

/** Defines and never assigns: no setter runs, and a `__proto__` key stays a plain field. */
export function defineFields<T extends object>(
  target: T,
  fields: readonly (readonly [string, unknown])[],
): T {
  for (const [key, value] of fields) {
    if (key in target) {
      Reflect.defineProperty(target, key, {
        value,
        writable: true,
        enumerable: true,
        configurable: true,
      });
    } else {
      (target as Record<string, unknown>)[key] = value;
    }
  }
  return target;
}

/** A `@Type()` that looks at the data may fail without any. Its classes are then stored by name. */
function typeForEmptyObject(hint: TypeHint | undefined, property: string): unknown {
  try {
    return hint?.typeFunction?.({ newObject: {}, object: {}, property });
  } catch (error) {
    if (fixedTypeOf(hint, property).varies) return undefined;
    throw error;
  }
}

function sourceOf(type: Type): string {
  return Function.prototype.toString.call(type);
}

function isNative(type: Type): boolean {
  return /\{\s*\[native code\]\s*\}$/.test(sourceOf(type));
}

function inspect(type: Type): ClassFacts {
  const lineage: Type[] = [];
  for (let next = type; next.prototype; next = Object.getPrototypeOf(next) as Type) {
    lineage.push(next);
  }
  const parameters = lineage
    .flatMap((each) => (Reflect.getOwnMetadata('design:paramtypes', each) ?? []) as unknown[])
    .filter((each): each is Type => typeof each === 'function' && !isNative(each as Type));
  return {
    native: lineage.length === 0 || lineage.some(isNative),
    hasPrivateMembers: lineage.some((each) => /\bthis\.#/.test(sourceOf(each))),
    needsArguments: lineage.some((each) => each.length > 0),
    slots: new Map(),
    parameters: { named: parameters.map((each) => [each.name, each] as const) },
  };
}
