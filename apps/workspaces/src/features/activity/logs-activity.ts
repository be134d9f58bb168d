const OPT_IN = Symbol('LogsActivity');
const SENSITIVE = /token|secret|password|hash/i;

export interface ActivityOptIn {
  subjectType: string;
  fields: readonly string[];
}

/**
 * Logs an entity's creates, updates and deletes, with the values of these fields and no others.
 * Only the unit of work is seen: not `nativeUpdate`, raw SQL or a cascade in the database.
 */
export function LogsActivity<const Field extends string>(
  subjectType: string,
  fields: readonly Field[],
): (entity: new () => Record<NoInfer<Field> | 'id', unknown>) => void {
  return (entity) => {
    const sensitive = fields.find((field) => SENSITIVE.test(field));
    if (sensitive !== undefined) {
      throw new TypeError(
        `${entity.name}.${sensitive} looks like a secret, which the activity log must never hold. ` +
          'Remove it from @LogsActivity.',
      );
    }
    Reflect.defineMetadata(OPT_IN, { subjectType, fields } satisfies ActivityOptIn, entity);
  };
}

export function optInOf(entity: object): ActivityOptIn | undefined {
  return Reflect.getMetadata(OPT_IN, entity) as ActivityOptIn | undefined;
}
