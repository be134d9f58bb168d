// Classes, not interfaces: a decorated method may then name them with no `import type`.

/** One step's view of its instance. All that the step asks for commits with it, or not at all. */
export abstract class SagaContext<State = unknown> {
  abstract readonly key: string;
  /** The id of the principal that published the starting event. */
  abstract readonly startedBy: string | undefined;
  /** Undefined until a step sets it. Assign to it, or change it in place. */
  abstract state: State;

  /** Runs a command as a job. If it succeeds and the saga aborts, `undo` runs. */
  abstract enqueue(command: object, options?: { undo?: object }): void;

  /** Calls the `@OnTimer` method of this name after some ms, or at a time. It replaces an earlier one. */
  abstract setTimer(name: string, when: number | Date): void;

  abstract clearTimer(name: string): void;

  /** Ends the instance. Its commands still run, and none is undone. */
  abstract complete(): void;

  /** Ends the instance, and undoes the commands that succeeded, the last one first. */
  abstract abort(reason: string): void;
}

/** What an `@OnFailure` method gets. */
export abstract class SagaFailure<Command = object> {
  abstract readonly command: Command;
  /** Why its last attempt failed. */
  abstract readonly error: {
    readonly message: string;
    readonly name?: string;
    readonly code?: string;
  };
}
