import type { ValidationIssue } from 'nestjs-mediator';
import { openAsBlob } from 'node:fs';
import type { FileSlot } from './file-fields.js';

type Data = Record<string, unknown>;

/** What Nest's interceptors make of a file, on both platforms. */
export interface Upload {
  readonly fieldname: string;
  readonly originalname: string;
  readonly mimetype: string;
  readonly buffer?: Uint8Array<ArrayBuffer>;
  readonly path?: string;
}

const NO_UPLOADS: readonly Upload[] = [];

/** `files` is a list or lists by name. With `@fastify/multipart`, both are functions until filled. */
export function uploadsOf({ file, files }: { file?: unknown; files?: unknown }): readonly Upload[] {
  if (typeof file !== 'object' && typeof files !== 'object') return NO_UPLOADS;
  const all: unknown[] = [file, ...Object.values(files ?? {}).flat()];
  return all.filter(
    (each): each is Upload => typeof (each as Upload | null)?.fieldname === 'string',
  );
}

/** Clients call a list `photos`, `photos[]` or `photos[0]`. */
export function fieldNameOf({ fieldname }: Upload): string {
  return fieldname.replace(/\[\d*\]$/, '');
}

/** Takes the file fields out of a body or query: text there could pass for a file at any `path`. */
export function withoutFileFields<T>(
  data: T,
  slots: ReadonlyMap<string, FileSlot>,
  uploads: readonly Upload[],
  issues: ValidationIssue[],
): T {
  if (typeof data !== 'object' || data === null || Array.isArray(data)) return data;
  const properties = [...slots.values()].map(({ property }) => property);
  const kept = Object.entries(data).filter(([path, value]) => {
    if (!slots.has(path) && !properties.includes(path)) return true;
    // A form with no file chosen may send empty text, and an interceptor may copy a file to the body.
    if ([value].flat().some((item) => item !== '' && !uploads.includes(item as Upload))) {
      issues.push({ path, message: `${path} must be a file, sent as multipart/form-data` });
    }
    return false;
  });
  return Object.fromEntries(kept) as T;
}

/** The values of a message's file fields, by property. */
export async function fileValues(
  slots: ReadonlyMap<string, FileSlot>,
  uploads: readonly Upload[],
  issues: ValidationIssue[],
): Promise<Data> {
  const values: Data = {};
  for (const [path, { property, required, multiple, isWebFile }] of slots) {
    const own = uploads.filter((upload) => fieldNameOf(upload) === path);
    if (own.length > 1 && !multiple) {
      issues.push({ path, message: `${path} must be one file, not ${own.length}` });
    } else if (own.length > 0) {
      const files = isWebFile ? await Promise.all(own.map(toWebFile)) : own;
      values[property] = multiple ? files : files[0];
    } else if (required && !issues.some((issue) => issue.path === path)) {
      issues.push({ path, message: `${path} must be a file, sent as multipart/form-data` });
    }
  }
  return values;
}

async function toWebFile({
  fieldname,
  originalname,
  mimetype,
  buffer,
  path,
}: Upload): Promise<File> {
  const content = buffer ?? (path === undefined ? undefined : await openAsBlob(path));
  if (content !== undefined) return new File([content], originalname, { type: mimetype });
  throw new TypeError(
    `The upload ${fieldname} is neither in memory nor on disk, so it cannot become the File that ` +
      "the message's schema asks for. Declare the field with @FileField(), outside the schema.",
  );
}
