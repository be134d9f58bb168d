/** Runs SQL with `$1` placeholders. With no values, the text may hold several statements. */
export interface SqlConnection {
  executeSql(text: string, values?: unknown[]): Promise<{ rows: unknown[] }>;
}

/**
 * The app's PostgreSQL database, as an ORM add-on offers it to a job engine, so that neither
 * imports the other. Statements run as the login role, outside any tenant's restrictions.
 */
export abstract class SqlDatabase implements SqlConnection {
  /** The open transaction, if there is one. Its statements reject once it has ended. */
  abstract currentTransaction(): SqlConnection | undefined;

  /** Options for a node-postgres pool on the primary. */
  abstract connectionOptions(): object | Promise<object>;

  /** Runs outside any transaction. */
  abstract executeSql(text: string, values?: unknown[]): Promise<{ rows: unknown[] }>;

  /**
   * Called when the job engine has found its own connections to the server silent. Closes the idle
   * ones, and each other one unless its current or next statement is answered within `ms`.
   */
  distrustConnections?(ms: number): Promise<void>;
}
