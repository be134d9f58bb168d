import type { ValidationOptions } from './options.js';
import { ValidationFailedError, type ValidationIssue } from './validation-failed-error.js';

/** What the app wants thrown for these issues. */
export function refusalOf(issues: readonly ValidationIssue[], options?: ValidationOptions): Error {
  const error = new ValidationFailedError(issues, options?.status);
  return options?.exceptionFactory?.(error) ?? error;
}
