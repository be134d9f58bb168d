/** The SQLSTATE of an error that PostgreSQL reported. Socket errors have a `code` too, but no `severity`. */
export function sqlState(error: unknown): string | undefined {
  const { code, severity } = (error ?? {}) as { code?: unknown; severity?: unknown };
  return typeof code === 'string' && severity !== undefined ? code : undefined;
}
