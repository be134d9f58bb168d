import type { ValidationOptions } from '../rules/options.js';
import type { IssueList } from './issue-list.js';
import { passesEmptyText } from './preprocess.js';
import type { Field, Shape } from './shape.js';
import { EXPECTED, expectedOf, flawOf, isNeverEmpty, parseText, restorePlus } from './text.js';

/** What reading text needs of the binder. */
interface TextBinder {
  readonly issues: IssueList;
  readonly options: ValidationOptions;
  value(shape: Shape, value: unknown, isText: boolean): unknown;
  array(shape: Shape, items: readonly unknown[], isText: boolean): unknown;
}

/** Converts text to its field's type. Text that spells a list or an object goes back to the binder. */
export function bindString(
  binder: TextBinder,
  shape: Shape,
  sent: string,
  isText: boolean,
): unknown {
  const flaw = flawOf(sent, binder.options.allowNul);
  if (flaw !== undefined) return binder.issues.mustBe(flaw);
  const { type } = shape;
  const text = isText ? restorePlus(sent, shape) : sent;
  if (shape.isBytes) return Buffer.from(text);
  if (type === 'string') return text;
  if (type === 'unknown') return oneOf(binder, shape, text, isText);
  if (!isText && !shape.casts) {
    const isWrong = (type === 'array' && !shape.checked) || shape.collection !== undefined;
    if (isWrong || shape.isNumericEnum) return binder.issues.mustBe(expectedOf(shape));
    if (type !== 'date' && type !== 'bigint') return text;
    // JSON spells these two as text. Where a rule will refuse a bad one, it is left to that rule,
    // so that the client hears of all its mistakes at once.
    const isLeft = shape.checked || shape.lenient;
    return parseText(text, type) ?? (isLeft ? text : binder.issues.mustBe(EXPECTED[type]));
  }
  if (type === 'array') return listIn(binder, shape, text);
  const parsed = parseText(text, type);
  if (parsed !== undefined) return type === 'object' ? binder.value(shape, parsed, false) : parsed;
  const isLeft = shape.lenient || (!isText && shape.checked);
  return isLeft ? text : binder.issues.mustBe(expectedOf(shape));
}

/** Reads text for a field of several types, such as `number | 'all'`. What fits none stays text. */
function oneOf(binder: TextBinder, shape: Shape, text: string, isText: boolean): unknown {
  if (shape.alternatives === undefined || shape.values?.includes(text)) return text;
  for (const type of shape.alternatives) {
    if (!isText && type !== 'date' && type !== 'bigint') continue;
    if (type === 'array') return listIn(binder, shape, text);
    const parsed = parseText(text, type);
    if (parsed !== undefined) return binder.value(shape, parsed, false);
  }
  return shape.isNumericEnum ? binder.issues.mustBe(expectedOf(shape)) : text;
}

/** One text for a list is the list in JSON, or else its only item. */
function listIn(binder: TextBinder, shape: Shape, text: string): unknown {
  const parsed = shape.item?.type === 'string' ? undefined : parseText(text, 'array');
  return Array.isArray(parsed)
    ? binder.array(shape, parsed, false)
    : binder.array(shape, [text], true);
}

/** Whether this is what a form sends for an input that nobody filled in. */
export function isLeftEmpty(field: Field, shape: Shape, value: unknown, isText: boolean): boolean {
  if (value !== '' || !isText || field.required) return false;
  return shape.preprocess
    ? !shape.listed?.includes('') && passesEmptyText(shape.preprocess)
    : isNeverEmpty(shape);
}
