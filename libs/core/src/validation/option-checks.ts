import { shown } from '../messages/refusals.js';
import type { ClassValidatorOptions, ValidationOptions } from '../rules/options.js';

const OPTIONS: Record<keyof ValidationOptions, true> = {
  status: true,
  maxArrayLength: true,
  allowNul: true,
  classValidator: true,
  exceptionFactory: true,
  optIn: true,
};

/** Each option of class-validator, and whether it can make an otherwise valid message invalid. */
const TIGHTENS: Record<keyof ClassValidatorOptions, boolean> = {
  skipMissingProperties: false,
  skipNullProperties: false,
  skipUndefinedProperties: false,
  stopAtFirstError: false,
  dismissDefaultMessages: false,
  enableDebugMessages: false,
  validationError: false,
  groups: true,
  strictGroups: true,
  always: true,
  whitelist: true,
  forbidNonWhitelisted: true,
  forbidUnknownValues: true,
};

/** Whether a message that keeps its rules by default might break them under these options. */
export function tightens(options: ClassValidatorOptions): boolean {
  return Object.entries(options).some(
    ([key, value]) => value && TIGHTENS[key as keyof ClassValidatorOptions],
  );
}

export function optionProblems(options: ValidationOptions): string[] {
  const { status = 400, maxArrayLength = 1, classValidator = {}, exceptionFactory } = options;
  const problems: string[] = [];
  if (status !== 400 && status !== 422) {
    problems.push(`validation.status is ${shown(status)}. Use 400 or 422.`);
  }
  if (!Number.isSafeInteger(maxArrayLength) || maxArrayLength < 1) {
    problems.push(
      `validation.maxArrayLength is ${shown(maxArrayLength)}. Give a whole number from 1.`,
    );
  }
  if (exceptionFactory !== undefined && typeof exceptionFactory !== 'function') {
    problems.push(
      `validation.exceptionFactory is ${shown(exceptionFactory)}. Give a function that returns an error.`,
    );
  }
  for (const name of ['optIn', 'allowNul'] as const) {
    if (typeof (options[name] ?? false) === 'boolean') continue;
    problems.push(`validation.${name} is ${shown(options[name])}. Use true or false.`);
  }
  if (classValidator.whitelist && !classValidator.forbidNonWhitelisted) {
    problems.push(
      'validation.classValidator.whitelist would delete the fields without a rule that your code ' +
        'has set on a message. Remove it: a route already binds only the declared fields.',
    );
  }
  return [
    ...problems,
    ...unknownKeys(options, OPTIONS, 'validation'),
    ...unknownKeys(classValidator, TIGHTENS, 'validation.classValidator'),
  ];
}

function unknownKeys(given: object, known: object, path: string): string[] {
  return Object.keys(given)
    .filter((key) => !Object.hasOwn(known, key))
    .map(
      (key) =>
        `MediatorModule has no option ${path}.${key}. It takes ${Object.keys(known).join(', ')}.`,
    );
}
