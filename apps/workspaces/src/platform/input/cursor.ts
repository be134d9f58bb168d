import { createHash } from 'node:crypto';
import { isUUID } from 'class-validator';
import { invalid } from './rules.js';

/** The last row of a page: the value that the list is sorted by, and its id to break ties. */
export interface Position {
  value: string | Date;
  id: string;
}

/** `list` names the entity and the order, so that a cursor is refused by any other list. */
export function writeCursor(list: string, { value, id }: Position): string {
  const text = value instanceof Date ? value.toISOString() : value;
  const body = Buffer.from(`${id}${text}`).toString('base64url');
  return `${body}.${createHash('sha256').update(`${list} ${body}`).digest('base64url').slice(0, 11)}`;
}

/**
 * A cursor grants nothing, so it has a checksum and no signature. Anybody can work that out:
 * the values are checked as well.
 */
export function readCursor(list: string, cursor: string, type: 'date' | 'text'): Position {
  const content = Buffer.from(cursor.split('.', 1)[0] ?? '', 'base64url').toString();
  const [id, text] = [content.slice(0, 36), content.slice(36)];
  const value = type === 'date' ? new Date(text) : text;
  const usable =
    value instanceof Date
      ? /^[1-9]\d{3}-/.test(text) && !Number.isNaN(value.getTime())
      : !value.includes('\0');
  if (usable && isUUID(id, 'loose') && writeCursor(list, { value, id }) === cursor) {
    return { value, id };
  }
  throw invalid('cursor', 'must be a nextCursor of this list, with the same sort');
}
