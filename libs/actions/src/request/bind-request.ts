import {
  buildMessage,
  type BuildMessageOptions,
  messageFields,
  ValidationFailedError,
  type ValidationIssue,
} from 'nestjs-mediator';
import { fileSlotsOf } from './file-fields.js';
import type { RequestData } from './read-request.js';
import { fieldNameOf, fileValues, withoutFileFields } from './uploads.js';

type Settings = Omit<BuildMessageOptions, 'path' | 'query' | 'text'>;

/** Builds a request's message. It needs a promise only where files are involved. */
export function bindRequest(request: RequestData, settings: Settings): object | Promise<object> {
  const { type, query, body } = request;
  if (query.issues.length > 0) {
    const names = messageFields(type).flatMap(({ name, property }) => [name, property]);
    const counts = ({ path }: ValidationIssue): boolean =>
      path === '' || names.length === 0 || names.includes(path);
    refuse(query.issues.filter(counts), settings);
  }
  if (request.uploads || fileSlotsOf(type).size > 0) return bindWithFiles(request, settings);
  return build(request, body.data, query.values, settings);
}

async function bindWithFiles(request: RequestData, settings: Settings): Promise<object> {
  const slots = fileSlotsOf(request.type);
  const uploads = request.uploads?.() ?? [];
  const issues: ValidationIssue[] = [];
  const data = withoutFileFields(request.body.data, slots, uploads, issues);
  const query = withoutFileFields(request.query.values, slots, uploads, issues);
  const files = await fileValues(slots, uploads, issues);
  if (!request.sharesUploads && settings.unknownFields !== 'ignore') {
    for (const path of new Set(uploads.map(fieldNameOf))) {
      // An interceptor that puts a file, or where it stored it, in the body has dealt with it.
      if (slots.has(path) || Object.hasOwn(data ?? {}, path)) continue;
      issues.push({ path, message: `file ${path} should not exist: there is no such file field` });
    }
  }
  refuse(issues, settings);
  return Object.assign(build(request, data, query, settings), files);
}

function build(
  { type, path, body }: RequestData,
  data: unknown,
  query: Record<string, unknown>,
  settings: Settings,
): object {
  return buildMessage(type, data, { path, query, text: body.isForm, ...settings });
}

function refuse(issues: readonly ValidationIssue[], settings: Settings): void {
  if (issues.length === 0) return;
  const error = new ValidationFailedError(issues, settings.status);
  throw settings.exceptionFactory?.(error) ?? error;
}
