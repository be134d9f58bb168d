import type { Type } from '@nestjs/common';
import {
  buildMessage,
  type MessageField,
  messageFields,
  type MediatorOptions,
} from 'nestjs-mediator';
import { type Arguments, isSendOption } from '../arguments.js';
import { requireUtf8 } from '../decode-text.js';
import { didYouMean, UsageError } from '../failure.js';
import type { Terminal } from '../terminal.js';

/** The message for `--data` and the `--field` options, which win. A bare channel gets plain data. */
export function inputOf(
  type: Type<object> | undefined,
  data: unknown,
  args: Arguments,
  options: MediatorOptions,
): unknown {
  const known = type ? messageFields(type) : [];
  const given = [...args.fields].map(([option, values]) => fieldValue(option, values, known));
  const isObject = typeof data === 'object' && data !== null && !Array.isArray(data);
  if (data !== undefined && !isObject && (type || given.length > 0)) {
    throw new UsageError('--data must be a JSON object of fields.');
  }
  const merged = given.length > 0 ? { ...(data as object), ...Object.fromEntries(given) } : data;
  if (!type) return merged;
  return buildMessage(type, merged, { ...options.validation, text: given.map(([name]) => name) });
}

function fieldValue(
  option: string,
  values: (string | undefined)[],
  known: MessageField[],
): [string, unknown] {
  const field =
    known.find(({ name }) => name === option) ??
    known.find(({ name, property = name }) =>
      [dashed(name), property, dashed(property)].includes(option),
    );
  if (!field) {
    // With nothing close, the message itself decides: its schema may take further keys.
    const suggestion = didYouMean(
      `--${option}`,
      known.map(({ name }) => `--${name}`),
    );
    if (suggestion) throw new UsageError(`The message has no field ${option}.${suggestion}`);
  }
  const isSwitch = !field || field.type === 'boolean' || field.type === 'unknown';
  if (!isSwitch && values.includes(undefined)) throw new UsageError(`--${option} needs a value.`);
  for (const value of values) requireUtf8(value ?? '', `--${option}`);
  const texts = values.map((value) => value ?? true);
  return [field?.name ?? option, texts.length === 1 ? texts[0] : texts];
}

function dashed(name: string): string {
  return name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
}

export function printFields(terminal: Terminal, type: Type | undefined): void {
  const fields = type ? messageFields(type) : [];
  terminal.heading('Fields');
  if (fields.length === 0) {
    return terminal.line(type ? '  none' : '  any: a channel with no message class declares none');
  }
  terminal.table(
    undefined,
    fields.map(({ name, type: kind, itemType = 'unknown', required, schema }) => [
      isSendOption(name) ? `-- --${name}` : `--${name}`,
      (kind === 'array' ? `${itemType}[]` : kind).replace('unknown', 'any'),
      required ? 'required' : 'optional',
      rulesOf(schema),
    ]),
  );
}

const STRUCTURE = new Set(['type', 'items', 'properties', 'required', 'additionalProperties']);

function rulesOf(schema: Record<string, unknown>): string {
  return Object.entries(schema)
    .filter(([key]) => !STRUCTURE.has(key) && !(key === 'pattern' && schema.format))
    .map(([key, value]) => `${key}: ${typeof value === 'string' ? value : JSON.stringify(value)}`)
    .join(', ');
}
