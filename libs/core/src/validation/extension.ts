import { Inject, Injectable, type Type } from '@nestjs/common';
import { isPlainObject } from '../binding/class-layout.js';
import { shapeOf } from '../binding/class-shape.js';
import { checkBinding } from '../binding/start-up-checks.js';
import type { AppDraft, MediatorExtension } from '../extending/extension.js';
import type { Next, PipelineBehavior, PipelineInfo } from '../messages/pipeline.js';
import { hasClassRules, isOutdated } from '../rules/class-validator-internals.js';
import { schemaOf } from '../rules/standard-schema.js';
import { MediatorSettings } from '../settings/settings.js';
import { assignFields } from './class-rules.js';
import { optionProblems } from './option-checks.js';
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
    if (!isWanted && draft.options.validation?.optIn) return;
    if (hasForeignSchema(type)) {
      draft.problem(
        `${type.name}.schema is not a Standard Schema, so it would never be checked. ` +
          'Update its library (zod 3.24, valibot 1, arktype 2), or rename the property.',
      );
    }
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

function hasForeignSchema(type: Type): boolean {
  const { schema } = type as { schema?: unknown };
  if (schema === undefined || schemaOf(type) !== undefined) return false;
  return 'parse' in Object(schema) || 'validate' in Object(schema);
}
