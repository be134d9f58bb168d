import type { ValidationFailedError } from './validation-failed-error.js';

/** The options of class-validator's `validate`. */
export interface ClassValidatorOptions {
  skipMissingProperties?: boolean;
  skipNullProperties?: boolean;
  skipUndefinedProperties?: boolean;
  stopAtFirstError?: boolean;
  dismissDefaultMessages?: boolean;
  enableDebugMessages?: boolean;
  validationError?: { target?: boolean; value?: boolean };
  groups?: string[];
  strictGroups?: boolean;
  always?: boolean;
  /** Only along with `forbidNonWhitelisted`: alone it would delete fields from a message. */
  whitelist?: boolean;
  forbidNonWhitelisted?: boolean;
  forbidUnknownValues?: boolean;
}

/** The `validation` option of `MediatorModule`. */
export interface ValidationOptions {
  /** The HTTP status of a `ValidationFailedError`. Default: 400. */
  status?: 400 | 422;
  /** The longest array that plain data may hold, at any depth. Default: 10,000. */
  maxArrayLength?: number;
  /** Lets text in plain data hold U+0000, which PostgreSQL cannot store. Default: `false`. */
  allowNul?: boolean;
  /** Passed to class-validator, as `ValidationPipe` passes its own. */
  classValidator?: ClassValidatorOptions;
  /** Makes what is thrown in place of a `ValidationFailedError`. */
  exceptionFactory?: (error: ValidationFailedError) => Error;
  /** Validates only the messages that have `@Validated()`, or that a route binds. Default: `false`. */
  optIn?: boolean;
}
