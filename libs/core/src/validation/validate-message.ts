import type { Type } from '@nestjs/common';
import { isPlainObject } from '../binding/class-layout.js';
import { createMarker, type Marker } from '../declarations/marker.js';
import { hasClassRules } from '../rules/class-validator-internals.js';
import type { ValidationOptions } from '../rules/options.js';
import { refusalOf } from '../rules/refusal.js';
import { schemaOf } from '../rules/standard-schema.js';
import type { ValidationIssue } from '../rules/validation-failed-error.js';
import { classRuleIssues } from './class-rules.js';
import { classOf } from './copy-message.js';
import { tightens } from './option-checks.js';
import { passesQuickly } from './quick-check.js';
import { applySchemas, asSchemaInput, isSchemaOutput } from './schema-outputs.js';
import type { Verdict } from './schema-rules.js';

const SKIP_VALIDATION = createMarker('@SkipValidation');
const VALIDATED = createMarker('@Validated');

/** On a message or its handler: the message's rules are not checked when it is dispatched. */
export function SkipValidation(): ClassDecorator {
  return SKIP_VALIDATION();
}

/** On a message or its handler: the message's rules are checked even under `validation.optIn`. */
export function Validated(): ClassDecorator {
  return VALIDATED();
}

export function isValidated(
  read: (marker: Marker<void>) => readonly unknown[],
  options: ValidationOptions | undefined,
): boolean {
  return read(SKIP_VALIDATION).length === 0 && (!options?.optIn || read(VALIDATED).length > 0);
}

export function hasRules(type: Type): boolean {
  return hasClassRules(type) || schemaOf(type) !== undefined;
}

/** Checks an instance against the rules of its class, without a promise where none is needed. */
export function judge(message: object, options?: ValidationOptions): Verdict | Promise<Verdict> {
  return isSchemaOutput(message)
    ? asSchemaInput(message).then((input) => judgeInput(input, options))
    : judgeInput(message, options);
}

function judgeInput(message: object, options?: ValidationOptions): Verdict | Promise<Verdict> {
  const given = options?.classValidator;
  if (given && tightens(given) ? !hasClassRules(classOf(message)) : passesQuickly(message)) {
    return applySchemas(message);
  }
  return classRuleIssues(message, given).then(async (issues) => {
    const verdict = await applySchemas(message);
    return { issues: [...issues, ...verdict.issues], message: verdict.message };
  });
}

export function accept({ issues, message }: Verdict, options?: ValidationOptions): object {
  if (issues.length > 0) throw refusalOf(issues, options);
  return message;
}

/**
 * Does what dispatch does, for a message that will not be dispatched: rejects with a
 * `ValidationFailedError`, or resolves to the message with its schema's defaults and transforms.
 */
export async function ensureValid<M extends object>(
  message: M,
  options?: ValidationOptions,
): Promise<M> {
  if (!isValidated((marker) => marker.read(message.constructor as Type), options)) return message;
  return accept(await judge(message, options), options) as M;
}

/** Resolves to what is wrong with a message, by its class-validator rules and static `schema`. */
export async function validateMessage(
  message: object,
  options?: ValidationOptions,
): Promise<ValidationIssue[]> {
  if (typeof message !== 'object' || message === null || isPlainObject(message)) {
    return [{ path: '', message: 'the message must be an instance of a message class' }];
  }
  return [...(await judge(message, options)).issues];
}
