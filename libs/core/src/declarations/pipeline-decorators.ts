import type { Class } from '../messages/message.js';
import type { PipelineBehavior, PipelineEntry } from '../messages/pipeline.js';
import { refusing, refusingNonClass } from '../messages/refusals.js';
import { classDecorator } from './declarations.js';
import { requireMediator } from './missing-mediator.js';

/** Runs pipelines around a handler, a message's handler or an action, in reading order. Repeatable. */
export function Pipeline(...entries: PipelineEntry[]): ClassDecorator {
  for (const entry of entries) {
    const use = typeof entry === 'object' && entry !== null && 'use' in entry ? entry.use : entry;
    // Other mistakes wait for the start-up report, which can name the handler.
    if (use === undefined) return refusing('@Pipeline', 'a class', use);
  }
  return classDecorator('@Pipeline', (declarations, target) => {
    (declarations.pipelines ??= []).unshift(...entries);
    requireMediator(target);
  });
}

/** Drops these configured pipelines, or all of them, for a handler or message. Built-in checks stay. */
export function SkipGlobalPipelines(...pipelines: Class<PipelineBehavior>[]): ClassDecorator {
  const refused = refusingNonClass('@SkipGlobalPipelines', pipelines);
  if (refused) return refused;
  return classDecorator('@SkipGlobalPipelines', (declarations) => {
    (declarations.skips ??= []).push(...(pipelines.length > 0 ? pipelines : ['all' as const]));
  });
}
