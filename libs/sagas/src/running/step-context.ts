import { types } from 'node:util';
import { messageClassOf, shown } from 'nestjs-mediator';
import type { SagaDefinition } from '../declaring/definition.js';
import { InvalidSagaStepError } from '../errors.js';
import { TEN_YEARS } from '../options.js';
import { SagaContext } from '../saga-context.js';
import type { States } from '../storage/states.js';

const MAX_REASON = 2_000;

/** What one call of a method asked for. */
export interface Decisions {
  readonly commands: { command: object; undo: object | undefined }[];
  /** Undefined for a timer that is cleared. */
  readonly timers: Map<string, number | Date | undefined>;
  end?: { abortsFor?: string };
  /** Set when the method has returned. */
  isOver?: boolean;
}

/** Only notes what the method asks for, so a method that throws leaves nothing. */
export class StepContext extends SagaContext {
  readonly #saga: SagaDefinition;
  readonly #states: States;
  readonly #decisions: Decisions;
  #state: unknown;

  constructor(
    saga: SagaDefinition,
    states: States,
    decisions: Decisions,
    readonly key: string,
    readonly startedBy: string | undefined,
    state: unknown,
  ) {
    super();
    this.#saga = saga;
    this.#states = states;
    this.#decisions = decisions;
    this.#state = state;
  }

  get state(): unknown {
    return this.#state;
  }

  set state(state: unknown) {
    this.#open('state');
    this.#state = state;
  }

  enqueue(command: object, options: { undo?: object } = {}): void {
    // An undo with no fields would pass for no options, and never run.
    if (!isPlainObject(options)) {
      this.#refuse(`enqueue() got ${shown(options)} for its options. Give { undo: new Undo(…) }.`);
    }
    const { undo, ...unknown } = options;
    for (const option of Object.keys(unknown)) {
      this.#refuse(`enqueue() has no option ${option}. It takes undo; to wait, set a timer.`);
    }
    messageClassOf(command, 'saga.enqueue');
    if (undo !== undefined) messageClassOf(undo, 'The undo of saga.enqueue');
    // The method may go on to change them, or the part of its state that they hold.
    this.#open('enqueue()').commands.push({
      command: this.#states.copy(command),
      undo: undo && this.#states.copy(undo),
    });
  }

  setTimer(name: string, when: number | Date): void {
    this.#requireTimer('setTimer()', name);
    const delay = types.isDate(when) ? when.getTime() - Date.now() : when;
    if (!Number.isFinite(delay) || delay > TEN_YEARS) {
      this.#refuse(`setTimer() got ${String(when)}. Give ms or a Date, at most ten years ahead.`);
    }
    const copy = types.isDate(when) ? new Date(when) : when;
    this.#open('setTimer()').timers.set(name, delay > 0 ? copy : 0);
  }

  clearTimer(name: string): void {
    this.#requireTimer('clearTimer()', name);
    this.#open('clearTimer()').timers.set(name, undefined);
  }

  complete(): void {
    this.#end('complete()', undefined);
  }

  abort(reason: string): void {
    this.#end('abort()', reasonFrom(reason));
  }

  #end(call: string, abortsFor: string | undefined): void {
    const end = (this.#open(call).end ??= { abortsFor });
    if (typeof end.abortsFor === typeof abortsFor) return;
    this.#refuse('complete() and saga.abort() were both called in one step. Call one.');
  }

  #requireTimer(call: string, name: string): void {
    if (this.#saga.forTimer(name)) return;
    this.#refuse(`${call} names no method. Put @OnTimer(${JSON.stringify(name)}) on one.`);
  }

  #open(member: string): Decisions {
    if (!this.#decisions.isOver) return this.#decisions;
    return this.#refuse(
      `${member} was used after its step had ended. Await all work in the method.`,
    );
  }

  #refuse(problem: string): never {
    throw new InvalidSagaStepError(`In ${this.#saga.type.name}, saga.${problem}`);
  }
}

function isPlainObject(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** An abort is never refused for its reason. */
export function reasonFrom(reason: string | undefined): string {
  return String(reason ?? 'No reason was given.').slice(0, MAX_REASON);
}
