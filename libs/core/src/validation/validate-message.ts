import type { Type } from '@nestjs/common';
import { isPlainObject } from '../binding/class-layout.js';
import { createMarker } from '../declarations/marker.js';
import { classRuleIssues } from './class-rules.js';
import { hasClassRules } from './class-validator-internals.js';
import type { ValidationOptions } from './options.js';
import { passesQuickly } from './quick-check.js';
import { checkSchema, type Verdict } from './schema-rules.js';
import { schemaOf } from './standard-schema.js';
import { ValidationFailedError, type ValidationIssue } from './validation-failed-error.js';

const NO_ISSUES: readonly ValidationIssue[] = [];

export const SKIP_VALIDATION = createMarker('@SkipValidation');

/** On a message or its handler: the message's rules are not checked when it is dispatched. */
export function SkipValidation(): ClassDecorator {
  return SKIP_VALIDATION();
}

export function hasRules(type: Type): boolean {
  return hasClassRules(type) || schemaOf(type) !== undefined;
}

/** Checks an instance against the rules of its class, without a promise where none is needed. */
export function judge(message: object): Verdict | Promise<Verdict> {
  const type = (Object.getPrototypeOf(message) as { constructor: Type }).constructor;
  const schema = schemaOf(type);
  const bySchema = (): Verdict | Promise<Verdict> =>
    schema === undefined ? { issues: NO_ISSUES, message } : checkSchema(schema, type, message);
  if (passesQuickly(message)) return bySchema();
  return classRuleIssues(message).then(async (issues) => {
    const verdict = await bySchema();
    return { issues: [...issues, ...verdict.issues], message: verdict.message };
  });
}

export function accept({ issues, message }: Verdict, options?: ValidationOptions): object {
  if (issues.length > 0) throw new ValidationFailedError(issues, options?.status);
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
  if (SKIP_VALIDATION.read(message.constructor as Type).length > 0) return message;
  return accept(await judge(message), options) as M;
}

/** Resolves to what is wrong with a message, by its class-validator rules and static `schema`. */
export async function validateMessage(message: object): Promise<ValidationIssue[]> {
  if (typeof message !== 'object' || message === null || isPlainObject(message)) {
    return [{ path: '', message: 'the message must be an instance of a message class' }];
  }
  return [...(await judge(message)).issues];
}
