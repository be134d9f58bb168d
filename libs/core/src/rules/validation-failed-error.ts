import { MediatorHttpError } from '../messages/errors.js';

/** One thing that is wrong with a message. */
export interface ValidationIssue {
  /** The field, such as `items.0.sku`. Empty for the message as a whole. */
  readonly path: string;
  /** A sentence for the client, which names the field. */
  readonly message: string;
}

/** Keeps the answer to a large, wholly invalid payload small. */
export const MAX_ISSUES = 100;

/** A message broke its rules, or could not be built from the data that was given. */
export class ValidationFailedError extends MediatorHttpError<'VALIDATION_FAILED'> {
  /** The first 100 issues. */
  readonly issues: readonly ValidationIssue[];
  /** The issues' messages, by field path. */
  readonly errors: Readonly<Record<string, readonly string[]>>;

  constructor(issues: readonly ValidationIssue[], status: 400 | 422 = 400) {
    const kept = issues.slice(0, MAX_ISSUES);
    const messages = kept.map((issue) => issue.message);
    const byPath = new Map<string, string[]>();
    for (const { path, message } of kept) byPath.set(path, [...(byPath.get(path) ?? []), message]);
    const errors = Object.fromEntries(byPath);
    super('VALIDATION_FAILED', status, `Validation failed: ${messages.join('; ')}`, {
      message: messages,
      errors,
    });
    this.issues = kept;
    this.errors = errors;
  }
}
