/** Whom the work is for. Further levels, such as a namespace, sit beside `id`. */
export interface Tenant {
  readonly id: string;
  readonly [level: string]: string | undefined;
}

/** Who is acting. */
export interface Principal {
  readonly id: string;
  readonly permissions?: readonly string[] | undefined;
}
