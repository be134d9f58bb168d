/** The command line is wrong. The process exits with 2, where other failures give 1. */
export class UsageError extends Error {}

/** An error as one line, with its `code` where it has one. */
export function summarize(error: unknown): string {
  if (typeof error !== 'object' || error === null) return String(error);
  const { message, code, name, errors } = error as Partial<AggregateError> & { code?: unknown };
  const line = typeof message === 'string' ? message.trim().split('\n')[0] : undefined;
  // A refused connection is an AggregateError with no message of its own.
  if (!line && Array.isArray(errors) && errors.length > 0) return summarize(errors[0]);
  const text = line || (name ?? 'An unknown error.');
  return typeof code === 'string' && !text.includes(code) ? `${text} [${code}]` : text;
}

/** The start-up report, if that is what the error is. */
export function problemsIn(error: unknown): readonly string[] | undefined {
  const { code, problems } = Object(error) as { code?: unknown; problems?: readonly string[] };
  return code === 'MEDIATOR_CONFIGURATION' ? problems : undefined;
}

/** A sentence that offers the names closest to `wanted`, or nothing. */
export function didYouMean(wanted: string, names: Iterable<string>): string {
  const target = pairsOf(wanted);
  const close = [...new Set(names)]
    .map((name) => {
      const pairs = pairsOf(name);
      const shared = [...pairs].filter((pair) => target.has(pair)).length;
      return { name, likeness: (2 * shared) / (pairs.size + target.size) };
    })
    .filter(({ likeness }) => likeness >= 0.5)
    .sort((a, b) => b.likeness - a.likeness)
    .slice(0, 2);
  return close.length > 0 ? ` Did you mean ${close.map(({ name }) => name).join(' or ')}?` : '';
}

/** Neighbouring letters, so that a part of a name counts as well as a misspelt whole. */
function pairsOf(name: string): Set<string> {
  const text = ` ${name.slice(0, 200).toLowerCase()} `;
  return new Set(Array.from({ length: text.length - 1 }, (_, at) => text.slice(at, at + 2)));
}
