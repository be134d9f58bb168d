export type { ValidationOptions } from './options.js';
export { ensureValid, SkipValidation, validateMessage } from './validate-message.js';
export { ValidationFailedError, type ValidationIssue } from './validation-failed-error.js';
