import {
  type Declarations,
  declarationsOf,
  join,
  type Mark,
  NOTHING,
  type RequestRole,
  type Subscription,
} from '../declarations/declarations.js';
import { type Marker, valuesOf } from '../declarations/marker.js';
import { messageNameOf } from '../declarations/message-name.js';
import type { Found } from '../discovery/discover.js';
import type { MediatorExtension, PlanDraft, Stage } from '../extending/extension.js';
import { type Class, StreamQuery } from '../messages/message.js';
import type { PipelineEntry } from '../messages/pipeline.js';
import type { MediatorOptions } from '../settings/options.js';

export const TIERS = ['global', 'request', 'notification', 'command', 'query'] as const;

/** Where in the chain a pipeline is, which also tells where it was declared. */
export type StepSource = Stage | (typeof TIERS)[number] | 'message' | 'handler' | 'action';

const ORDER: readonly StepSource[] = [
  'telemetry',
  'global',
  'tenant',
  'unit-of-work',
  'permission',
  'validation',
  'policy',
  'principal',
  'request',
  'notification',
  'command',
  'query',
  'retry',
  'timeout',
  'transaction',
  'idempotency',
  'message',
  'handler',
  'cache',
  'saga',
];

export interface Step {
  use: Class;
  options: unknown;
  source: StepSource;
}

/** What all of an app's chains are planned from. */
export interface Planning {
  options: MediatorOptions;
  extensions: ReadonlyMap<string, MediatorExtension>;
  /** The configured pipelines for each kind of handler. */
  configured: Record<PlanDraft['kind'], readonly Step[]>;
  problems: string[];
  hasMethod(type: Class, method: string): boolean;
  /** Checks pipeline entries, and leaves out those that it reports. */
  toSteps(entries: readonly PipelineEntry[], source: StepSource, owner: string): Step[];
}

const NONE: readonly never[] = [];

/** The pipelines, outermost first, and the handlers that serve one message. */
export class Chain implements PlanDraft {
  readonly name: string;
  readonly message: Class | undefined;
  readonly handler: Class;
  steps: readonly Step[];
  skipped: readonly Step[] = NONE;
  /** The internal handlers that the result passes through. */
  internals: readonly Found[] = NONE;
  /** Classes that a built-in pipeline calls, such as policies. They need not be listed either. */
  collaborators: readonly Class[] = NONE;
  private readonly marks: readonly Mark[] | undefined;

  constructor(
    private readonly planning: Planning,
    readonly kind: PlanDraft['kind'],
    target: Class | string,
    readonly found: Found,
    readonly role: RequestRole | undefined,
    readonly subscription: Subscription | undefined,
  ) {
    const message = typeof target === 'string' ? undefined : target;
    this.message = message;
    this.name = typeof target === 'string' ? target : (messageNameOf(target)?.name ?? target.name);
    this.handler = found.type;

    const onMessage = message ? declarationsOf(message) : NOTHING;
    // A @SendOn listener only sends: the handler's own declarations apply to that command.
    const isBare = subscription?.toCommand ?? subscription?.driver?.bare;
    const onHandler: Declarations = isBare ? NOTHING : found.declarations;
    this.marks = join(onMessage.marks, onHandler.marks);
    this.steps = planning.configured[kind];

    const skips = join(onMessage.skips, onHandler.skips);
    if (skips) {
      this.skipped = this.steps.filter(({ use }) => skips.includes('all') || skips.includes(use));
      this.steps = this.steps.filter((step) => !this.skipped.includes(step));
    }
    if (onMessage.pipelines) this.insert(onMessage.pipelines, 'message', message!.name);
    if (onHandler.pipelines) this.insert(onHandler.pipelines, 'handler', found.type.name);
    if (onMessage.marks) requireExtensions(planning, message!, onMessage.marks);
    for (const extension of planning.extensions.values()) extension.plan?.(this);
  }

  get options(): MediatorOptions {
    return this.planning.options;
  }

  get stream(): boolean {
    return this.message?.prototype instanceof StreamQuery;
  }

  read<T>(marker: Marker<T>): readonly T[] {
    return valuesOf(marker, this.marks);
  }

  has(stage: Stage): boolean {
    return this.steps.some(({ source }) => source === stage);
  }

  add(stage: Stage, entry: PipelineEntry): void {
    if (ORDER.includes(stage)) this.insert([entry], stage, `the ${stage} stage of ${this.name}`);
    else this.problem(`An extension added a pipeline to '${stage}', which is not a stage.`);
  }

  inject(type: Class, method: string): void {
    if (this.planning.hasMethod(type, method)) this.collaborators = [...this.collaborators, type];
    else
      this.problem(
        `${this.handler.name} relies on ${type.name || 'a function'}, which has no ${method}() method. Add one.`,
      );
  }

  problem(text: string): void {
    this.planning.problems.push(text);
  }

  private insert(entries: readonly PipelineEntry[], source: StepSource, owner: string): void {
    const rank = ORDER.indexOf(source);
    const at = this.steps.findLastIndex((step) => ORDER.indexOf(step.source) <= rank) + 1;
    this.steps = this.steps.toSpliced(at, 0, ...this.planning.toSteps(entries, source, owner));
  }
}

export function requireExtensions(planning: Planning, owner: Class, marks: readonly Mark[]): void {
  for (const { marker } of marks) {
    if (marker.requires === undefined || planning.extensions.has(marker.requires)) continue;
    planning.problems.push(
      `${owner.name} has ${marker.markerName}, which does nothing without ${marker.requires}. ` +
        `Import ${marker.requires}, or remove the decorator.`,
    );
  }
}
