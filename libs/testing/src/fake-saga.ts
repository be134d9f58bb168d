import { messageClassOf, messageNameOf, PayloadCodec } from 'nestjs-mediator';
import { show } from './matching.js';

/** A `SagaContext` that only records what a method asks of it. */
export interface FakeSaga<State = unknown> {
  readonly key: string;
  readonly startedBy: string | undefined;
  state: State;
  readonly status: 'running' | 'completed' | 'aborted';
  /** What was given to `abort`. */
  readonly reason: string | undefined;
  /** In order. `undo` is absent where none was given. */
  readonly enqueued: readonly { command: object; undo?: object }[];
  /** The timers that are set, each with what `setTimer` got. Ending the saga clears them. */
  readonly timers: Readonly<Record<string, number | Date>>;
  /** The names given to `clearTimer`, unless set again since. */
  readonly clearedTimers: readonly string[];

  enqueue(command: object, options?: { undo?: object }): void;
  setTimer(name: string, when: number | Date): void;
  clearTimer(name: string): void;
  complete(): void;
  abort(reason: string): void;
}

/** For unit tests of a saga's methods, with no database. One fake can go through several steps. */
export function fakeSaga<State = unknown>(
  state?: State,
  { key = 'key', startedBy }: { key?: string; startedBy?: string } = {},
): FakeSaga<State> {
  const end = (status: 'completed' | 'aborted', reason?: string): void => {
    if (fake.status === 'running') Object.assign(fake, { status, reason, timers: {} });
    else if (fake.status !== status) {
      throw new Error('saga.complete() and saga.abort() were both called. Call one.');
    }
  };
  const fake: FakeSaga<State> = {
    key,
    startedBy,
    state: state as State,
    status: 'running',
    reason: undefined,
    enqueued: [],
    timers: {},
    clearedTimers: [],

    enqueue(command, options = {}) {
      const isPlain = options?.constructor?.name === 'Object';
      if (!isPlain || Object.keys(options).some((option) => option !== 'undo')) {
        throw new TypeError(
          `saga.enqueue() got ${show(options)} for its options. Give { undo: new Undo(…) }.`,
        );
      }
      const { undo } = options;
      const entry = {
        command: asStored(command, 'saga.enqueue'),
        ...(undo !== undefined && { undo: asStored(undo, 'The undo of saga.enqueue') }),
      };
      Object.assign(fake, { enqueued: [...fake.enqueued, entry] });
    },
    setTimer(name, when) {
      if (when === null || typeof when === 'string' || !Number.isFinite(Number(when))) {
        throw new TypeError(`saga.setTimer() got ${String(when)}. Give ms or a Date.`);
      }
      if (fake.status !== 'running') return;
      const clearedTimers = fake.clearedTimers.filter((each) => each !== name);
      Object.assign(fake, { timers: { ...fake.timers, [name]: when }, clearedTimers });
    },
    clearTimer(name) {
      const { [name]: _cleared, ...timers } = fake.timers;
      Object.assign(fake, { timers, clearedTimers: [...new Set([...fake.clearedTimers, name])] });
    },
    complete: () => end('completed'),
    abort: (reason) => end('aborted', reason),
  };
  return fake;
}

/** As in a real step, a later change does not reach it, and what cannot be stored is refused. */
function asStored(command: object, caller: string): object {
  const type = messageClassOf(command, caller) as new () => object;
  const identity = messageNameOf(type);
  if (!identity) return command;
  const codec = new PayloadCodec({ classes: identity.classes });
  return codec.decode(codec.encode(command, type), type) as object;
}
