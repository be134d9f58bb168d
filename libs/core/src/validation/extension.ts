import { Inject, Injectable, type Type } from '@nestjs/common';
import { isPlainObject } from '../binding/class-layout.js';
import { shapeOf } from '../binding/class-shape.js';
import { checkBinding } from '../binding/start-up-checks.js';
import type { AppDraft, MediatorExtension } from '../extending/extension.js';
import type { Next, PipelineBehavior, PipelineInfo } from '../messages/pipeline.js';
import { hasClassRules, isOutdated } from '../rules/class-validator-internals.js';
import { MediatorSettings } from '../settings/settings.js';
import { assignFields } from './copy-message.js';
import { optionProblems } from './option-checks.js';
import { checkSchemas } from './schema-mistakes.js';
import { accept, hasRules, isValidated, judge } from './validate-message.js';

@Injectable()
export class ValidationPipeline implements PipelineBehavior<Type> {
  constructor(@Inject(MediatorSettings) private readonly settings: MediatorSettings) {}

  handle(message: unknown, next: Next, { options: type }: PipelineInfo<Type>): Promise<unknown> {
    const { validation } = this.settings.options;
    // An outer pipeline that passes on `{ ...message }` must not shed the class's rules by it.
    const verdict = judge(
      message instanceof type || !isPlainObject(message)
        ? (message as object)
        : assignFields(shapeOf(type).create(), message),
      validation,
    );
    return verdict instanceof Promise
      ? verdict.then((settled) => next(accept(settled, validation)))
      : next(accept(verdict, validation));
  }
}

export const validationExtension: MediatorExtension = {
  name: 'validation',

  plan(draft) {
    const type = draft.message as Type | undefined;
    if (type === undefined) return;
    const isWanted = isValidated((marker) => draft.read(marker), draft.options.validation);
    if (!isWanted || !hasRules(type)) return;
    draft.add('validation', { use: ValidationPipeline, options: type });
    if (isOutdated() && hasClassRules(type)) {
      draft.problem(
        `${type.name} has class-validator rules, which need class-validator 0.14.1 or later. ` +
          'Update it, or set validation.optIn.',
      );
    }
  },

  check(app) {
    checkSchemas(optedInMessagesOf(app), app);
    checkBinding(boundMessagesOf(app), app);
    for (const problem of optionProblems(app.options.validation ?? {})) app.problem(problem);
  },
};

/** An event that has no rules is, as a rule, made in code alone. */
function boundMessagesOf({ handlers }: AppDraft): Type[] {
  return handlers
    .filter((handler) => handler.kind !== 'notification' || handler.has('validation'))
    .flatMap(({ message }) => (message === undefined ? [] : (message as Type)));
}

/** Under `optIn`, a `schema` on a message that has not opted in may be meant for something else. */
function optedInMessagesOf({ handlers, options: { validation } }: AppDraft): Type[] {
  return handlers
    .filter((each) => !validation?.optIn || isValidated((marker) => each.read(marker), validation))
    .flatMap(({ message }) => (message === undefined ? [] : (message as Type)));
}
