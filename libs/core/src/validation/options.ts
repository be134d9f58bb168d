/** The `validation` option of `MediatorModule`. */
export interface ValidationOptions {
  /** The HTTP status of a `ValidationFailedError`. Default: 400. */
  status?: 400 | 422;
  /** The longest array that plain data may hold, at any depth. Default: 10,000. */
  maxArrayLength?: number;
  /** Lets text in plain data hold U+0000, which PostgreSQL cannot store. Default: `false`. */
  allowNul?: boolean;
}
