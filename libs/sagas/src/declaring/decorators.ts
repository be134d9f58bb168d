import {
  type Class,
  createMarker,
  type HandlerInfo,
  InvalidMessageError,
  Notification,
  type PayloadClassList,
  shown,
} from 'nestjs-mediator';
import { isKey, MAX_KEY_LENGTH, SagaDefinition, type StepMethod } from './definition.js';
import { BOOKKEEPING, isSagaMessage, OWN_STEPS } from './messages.js';

/** How a saga's state is stored. */
export interface SagaOptions {
  /** The state's version, 1 by default. Raise it when the state's shape changes. */
  version?: number;
  /** Turns the state that an older version stored into today's. */
  upcast?: (state: Record<string, unknown>, version: number) => unknown;
  /** The classes whose instances the state holds. */
  classes?: PayloadClassList;
}

export const MODULE = 'SagasModule';
const SAGA = createMarker<SagaDefinition>('@Saga', { requires: MODULE });
const METHODS = 'nestjs-mediator:saga-methods';
const definitions = new WeakMap<object, SagaDefinition>();

/** What the saga stage passes on, for the end of the chain to call on the provider. */
export interface MethodCall {
  readonly method: string | symbol;
  readonly args: readonly unknown[];
}

/** Makes a provider a saga. Stored instances and jobs refer to `name`, so it must never change. */
export function Saga(name: string, options: SagaOptions = {}): ClassDecorator {
  return (target) => {
    const type = target as unknown as Class<never>;
    const site = `@Saga on ${type.name}`;
    requireName(site, name, 'orders.fulfilment');
    const { version = 1, upcast, classes, ...unknown } = options;
    for (const option of Object.keys(unknown)) {
      throw new TypeError(`${site} has no option ${option}. It takes version, upcast, classes.`);
    }
    if (!Number.isInteger(version) || version < 1 || version >= 2 ** 31) {
      throw new TypeError(`${site} has version ${shown(version)}. Count from 1.`);
    }
    if (upcast !== undefined && typeof upcast !== 'function') {
      throw new TypeError(`${site} has upcast ${shown(upcast)}. Give a function.`);
    }
    const saga = new SagaDefinition(type, { name, version, upcast, classes }, methodsOf(type));
    SAGA(saga)(target);
    const events = [...saga.triggers('StartOn'), ...saga.triggers('On')] as Class[];
    for (const event of new Set([...events, ...OWN_STEPS, ...BOOKKEEPING])) {
      const driver = {
        noun: 'a saga',
        bare: (BOOKKEEPING as Class[]).includes(event),
        call: callMethod,
        keyOf: (message: object): string => keyOf(saga, event, message),
      };
      definitions.set(driver, saga);
      Notification(event, { delivery: 'durable', name, driver })(type);
    }
  };
}

/** The method starts an instance for the event's key. A second start for that key is ignored. */
export function StartOn<Event>(
  event: Class<Event>,
  key: (event: Event) => string | number | bigint,
): MethodDecorator {
  return onEvent('StartOn', event, key);
}

/** The method gets the events for a running instance's key, those that came before its start included. */
export function On<Event>(
  event: Class<Event>,
  key: (event: Event) => string | number | bigint,
): MethodDecorator {
  return onEvent('On', event, key);
}

/** The method runs when the timer of this name falls due. It takes only the `SagaContext`. */
export function OnTimer(name: string): MethodDecorator {
  return step({ kind: 'OnTimer', trigger: name }, (site) => requireName(site, name, 'payment'));
}

/** The method runs when a command of the saga has failed for good. Without one, the saga aborts. */
export function OnFailure(command: Class): MethodDecorator {
  return step({ kind: 'OnFailure', trigger: command }, (site) => requireClass(site, command));
}

export function sagaOfClass(type: Class): SagaDefinition | undefined {
  return SAGA.read(type).at(-1);
}

export function sagaOfChain({ subscription }: HandlerInfo): SagaDefinition | undefined {
  return subscription?.driver && definitions.get(subscription.driver);
}

/** A class's own, and the inherited ones that it does not declare anew. */
export function methodsOf(type: Class): StepMethod[] {
  const methods: StepMethod[] = [];
  for (let next: unknown = type; next; next = Object.getPrototypeOf(next)) {
    const isReplaced = (inherited: StepMethod): boolean =>
      methods.some(
        ({ kind, trigger, method }) =>
          method === inherited.method || (kind === inherited.kind && trigger === inherited.trigger),
      );
    methods.push(...ownMethodsOf(next).filter((each) => !isReplaced(each)));
  }
  return methods;
}

function ownMethodsOf(type: object): readonly StepMethod[] {
  return (Reflect.getOwnMetadata(METHODS, type) as StepMethod[] | undefined) ?? [];
}

function keyOf(saga: SagaDefinition, subscribed: Class, event: object): string {
  if (isSagaMessage(subscribed)) {
    throw new InvalidMessageError(`${subscribed.name} is a saga's own message. Do not publish it.`);
  }
  // Validation by a schema may hand over a plain object.
  return saga.keyOf(event, event instanceof subscribed ? (event.constructor as Class) : subscribed);
}

function callMethod(instance: object, call: unknown): unknown {
  const { method, args } = call as MethodCall;
  return Reflect.apply(Reflect.get(instance, method) as () => unknown, instance, args);
}

function onEvent(kind: 'StartOn' | 'On', event: Class, key: StepMethod['keyOf']): MethodDecorator {
  return step({ kind, trigger: event, keyOf: key }, (site) => {
    requireClass(site, event);
    if (typeof key === 'function') return;
    throw new TypeError(
      `${site} needs a function from ${event.name} to its key, but got ${shown(key)}. ` +
        'Give one such as (event) => event.orderId.',
    );
  });
}

/** The arguments are checked as the decorator is applied, when the error can say where it is. */
function step(
  declared: Omit<StepMethod, 'method'>,
  checkArguments: (site: string) => void,
): MethodDecorator {
  return (target, method, descriptor) => {
    const type = typeof target === 'function' ? target : target.constructor;
    const member = method === undefined ? '' : `.${String(method)}`;
    const site = `@${declared.kind} on ${type.name}${member}`;
    if (type === target || typeof descriptor?.value !== 'function') {
      throw new TypeError(`${site} is not on an instance method. Move it to one.`);
    }
    checkArguments(site);
    Reflect.defineMetadata(METHODS, [...ownMethodsOf(type), { ...declared, method }], type);
  };
}

function requireName(site: string, name: unknown, example: string): void {
  if (isKey(name) && name.trim() !== '') return;
  throw new TypeError(
    `${site} needs a name of up to ${MAX_KEY_LENGTH} characters, such as '${example}', but got ${shown(name)}. ` +
      'If the name is an imported constant, a circular import is the likely cause.',
  );
}

function requireClass(site: string, value: unknown): void {
  if (typeof value === 'function') return;
  throw new TypeError(
    `${site} needs a class, but got ${shown(value)}. ` +
      'If it is an imported class, a circular import is the likely cause.',
  );
}
