import { Inject, Injectable, type Type } from '@nestjs/common';
import { isPlainObject } from '../binding/class-layout.js';
import { shapeOf } from '../binding/class-shape.js';
import { checkBinding } from '../binding/start-up-checks.js';
import type { Next, PipelineBehavior, PipelineInfo } from '../pipelines/pipeline.js';
import type { AppDraft, MediatorExtension } from '../planning/extension.js';
import { MediatorSettings } from '../settings.js';
import { assignFields } from './class-rules.js';
import { schemaOf } from './standard-schema.js';
import { accept, hasRules, judge, SKIP_VALIDATION } from './validate-message.js';

@Injectable()
export class ValidationPipeline implements PipelineBehavior<Type> {
  constructor(@Inject(MediatorSettings) private readonly settings: MediatorSettings) {}

  handle(message: unknown, next: Next, { options: type }: PipelineInfo<Type>): Promise<unknown> {
    // An outer pipeline that passes on `{ ...message }` must not shed the class's rules by it.
    const verdict = judge(
      message instanceof type || !isPlainObject(message)
        ? (message as object)
        : assignFields(shapeOf(type).create(), message),
    );
    const { validation } = this.settings.options;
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
    if (hasForeignSchema(type)) {
      draft.problem(
        `${type.name}.schema is not a Standard Schema, so it would never be checked. ` +
          'Update its library (zod 3.24, valibot 1, arktype 2), or rename the property.',
      );
    }
    if (hasRules(type) && draft.read(SKIP_VALIDATION).length === 0) {
      draft.add('validation', { use: ValidationPipeline, options: type });
    }
  },

  check(app) {
    checkBinding(boundMessagesOf(app), app);
    const {
      status = 400,
      maxArrayLength = 1,
      allowNul: _,
      ...unknown
    } = app.options.validation ?? {};
    if (status !== 400 && status !== 422) {
      app.problem(`validation.status is ${String(status)}. Use 400 or 422.`);
    }
    if (!Number.isSafeInteger(maxArrayLength) || maxArrayLength < 1) {
      app.problem(`validation.maxArrayLength is ${maxArrayLength}. Give a whole number from 1.`);
    }
    for (const key of Object.keys(unknown)) {
      app.problem(
        `MediatorModule has no option validation.${key}. It takes status, maxArrayLength, allowNul.`,
      );
    }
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
