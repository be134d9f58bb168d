import type { Rule } from '../rules/class-validator-internals.js';
import { typeOfValues, type FieldType, type JsonSchema } from './shape.js';

/** The type that a rule implies, and the same rule as OpenAPI keywords. */
type Meaning = readonly [type: FieldType, keywords?: JsonSchema];

const format = (name: string) => (): Meaning => ['string', { format: name }];
const oneOf = (values: unknown): Meaning =>
  Array.isArray(values) ? [typeOfValues(values), { enum: values }] : ['unknown'];

const MEANINGS = new Map<string, (...constraints: readonly unknown[]) => Meaning>(
  Object.entries<(...constraints: readonly unknown[]) => Meaning>({
    isDefined: () => ['unknown'],
    isNotEmpty: () => ['unknown'],
    isString: () => ['string'],
    isInt: () => ['integer'],
    isNumber: () => ['number'],
    isBoolean: () => ['boolean'],
    isDate: () => ['date'],
    isArray: () => ['array'],
    isObject: () => ['object'],
    isEnum: (entity, values) => oneOf(Array.isArray(entity) ? entity : values),
    isIn: (values) => oneOf(values),
    equals: (value) => oneOf([value]),
    min: (minimum) => ['number', { minimum }],
    max: (maximum) => ['number', { maximum }],
    isPositive: () => ['number', { minimum: 0, exclusiveMinimum: true }],
    isNegative: () => ['number', { maximum: 0, exclusiveMaximum: true }],
    isDivisibleBy: (multipleOf) => ['number', { multipleOf }],
    minDate: () => ['date'],
    maxDate: () => ['date'],
    minLength: (minLength) => ['string', { minLength }],
    maxLength: (maxLength) => ['string', { maxLength }],
    isLength: (minLength, maxLength) => [
      'string',
      maxLength === undefined ? { minLength } : { minLength, maxLength },
    ],
    // A schema's pattern has no flags, so one that ignores case would be described too strictly.
    matches: (pattern, modifiers) => {
      const { source, ignoreCase } = new RegExp(pattern as string, modifiers as string | undefined);
      return ['string', ignoreCase ? {} : { pattern: source }];
    },
    isEmail: format('email'),
    isUuid: format('uuid'),
    isUrl: format('uri'),
    isFqdn: format('hostname'),
    isBase64: format('byte'),
    isDateString: format('date-time'),
    isIso8601: format('date-time'),
    isRFC3339: format('date-time'),
    isNumberString: () => ['string'],
    isBooleanString: () => ['string'],
    isJson: () => ['string'],
    arrayNotEmpty: () => ['array', { minItems: 1 }],
    arrayMinSize: (minItems) => ['array', { minItems }],
    arrayMaxSize: (maxItems) => ['array', { maxItems }],
    arrayUnique: () => ['array', { uniqueItems: true }],
  }),
);

/** More rules that only a string can pass, whatever the field is declared as. */
const ON_STRINGS = new Set(
  `isAlpha isAlphanumeric isAscii isBIC isBase32 isBase58 isBtcAddress isByteLength isCreditCard
  isCurrency isDataURI isDecimal isEAN isEthereumAddress isHSL isHash isHexColor isHexadecimal
  isIBAN isIp isIsbn isIsin isISO31661Alpha2 isISO31661Alpha3 isISO31661Numeric
  isISO4217CurrencyCode isISO6391 isISRC isISSN isIdentityCard isJwt isLocale isLowercase
  isMacAddress isMagnetURI isMilitaryTime isMimeType isMobilePhone isMongoId isOctal
  isPassportNumber isPhoneNumber isPort isPostalCode isRgbColor isSemVer isStrongPassword
  isTaxId isTimeZone isUppercase`.split(/\s+/),
);

/** True for the common rules that come with class-validator, which read nothing but the value. */
export function isWellKnown(rule: Rule): boolean {
  return MEANINGS.has(rule.name ?? '');
}

/** What the rules on one value say together. */
export function meaningOf(rules: readonly Rule[]): { type: FieldType; keywords: JsonSchema } {
  let type: FieldType = 'unknown';
  const keywords: JsonSchema = {};
  for (const { name = '', constraints = [] } of rules) {
    const [implied = 'unknown', more] = MEANINGS.get(name)?.(...constraints) ?? [];
    if (type === 'unknown' || implied === 'integer') type = implied;
    Object.assign(keywords, more);
  }
  if (type === 'unknown' && rules.some(({ name = '' }) => ON_STRINGS.has(name))) type = 'string';
  if (type === 'string' && rules.some(({ name }) => name === 'isNotEmpty'))
    keywords.minLength ??= 1;
  return { type, keywords };
}
