/** A `Pool` of the package `pg`. */
export interface PgPool {
  connect(): unknown;
  readonly options: object;
}
