import type { ValidationIssue } from 'nestjs-mediator';
import { expandBrackets, numberedNames } from './brackets.js';
import { escapesAreUtf8 } from './charset.js';

type Data = Record<string, unknown>;

/** Express reads this many parameters, and drops the others without a word. */
const EXPRESS_LIMIT = 1000;

export interface Query {
  readonly values: Data;
  /** What the parser has misread. An issue with a path counts only if the message has that field. */
  readonly issues: readonly ValidationIssue[];
}

const NO_ISSUES: readonly ValidationIssue[] = [];

/** The platform's reading of the query, held against the URL. */
export function readQuery(url: string, parsed: Data): Query {
  const start = url.indexOf('?');
  if (start < 0) return { values: expandBrackets(parsed), issues: NO_ISSUES };
  const text = url.slice(start + 1);
  const issues: ValidationIssue[] = [];
  if (text.length > EXPRESS_LIMIT && isCutShort(text.split('&'), parsed)) {
    const message = `the query must have at most ${EXPRESS_LIMIT} parameters: send more in a body`;
    issues.push({ path: '', message });
  }
  if (!escapesAreUtf8(text)) {
    const misread = text.split('&').filter((pair) => !escapesAreUtf8(pair));
    const names = [...new URLSearchParams(misread.join('&')).keys()];
    for (const path of new Set(names.map((name) => name.split('[', 1)[0]!))) {
      if (path) issues.push({ path, message: `${path} must be percent-encoded as UTF-8` });
    }
  }
  return { values: expandBrackets(parsed, numberedNames(text)), issues };
}

function isCutShort(pairs: readonly string[], parsed: Data): boolean {
  return pairs.length > EXPRESS_LIMIT && countValues(parsed) < pairs.filter(Boolean).length;
}

function countValues(value: unknown): number {
  if (typeof value !== 'object' || value === null) return 1;
  return Object.values(value).reduce<number>((sum, item) => sum + countValues(item), 0);
}
