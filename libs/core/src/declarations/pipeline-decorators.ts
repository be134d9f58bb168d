import type { Class } from '../messages/message.js';
import type { PipelineBehavior, PipelineEntry } from '../pipelines/pipeline.js';
import { classDecorator, requireClass } from './declarations.js';
import { requireMediator } from './missing-mediator.js';

/** Runs pipelines around a handler, a message's handler or an action, in reading order. Repeatable. */
export function Pipeline(...entries: PipelineEntry[]): ClassDecorator {
  for (const entry of entries) {
    const use = typeof entry === 'object' && entry !== null && 'use' in entry ? entry.use : entry;
    // Other mistakes wait for the start-up report, which can name the handler.
    if (use === undefined) requireClass('@Pipeline', use);
  }
  return classDecorator('@Pipeline', (declarations, target) => {
    (declarations.pipelines ??= []).unshift(...entries);
    requireMediator(target);
  });
}

/** Drops these configured pipelines, or all of them, for a handler or message. Built-in checks stay. */
export function SkipGlobalPipelines(...pipelines: Class<PipelineBehavior>[]): ClassDecorator {
  for (const pipeline of pipelines) requireClass('@SkipGlobalPipelines', pipeline);
  return classDecorator('@SkipGlobalPipelines', (declarations) => {
    (declarations.skips ??= []).push(...(pipelines.length > 0 ? pipelines : ['all' as const]));
  });
}
