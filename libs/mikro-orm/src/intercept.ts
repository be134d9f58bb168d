type Method = (...args: never[]) => unknown;

/**
 * Wraps a method of one driver, connection or client. MikroORM has no event for native writes, for
 * choosing a replica or for the statements of a transaction. Other ORM instances are not affected.
 */
export function intercept<Target extends Record<Name, Method>, Name extends keyof Target>(
  target: Target,
  name: Name,
  wrapper: (
    original: (...args: Parameters<Target[Name]>) => ReturnType<Target[Name]>,
    ...args: Parameters<Target[Name]>
  ) => unknown,
): void {
  // A class's method is read at each call, since tracing or a test may replace it later.
  const holder = (
    Object.hasOwn(target, name) ? { [name]: target[name] } : Object.getPrototypeOf(target)
  ) as Target;
  const original = (...args: Parameters<Target[Name]>): ReturnType<Target[Name]> =>
    holder[name].apply(target, args) as ReturnType<Target[Name]>;
  target[name] = ((...args: Parameters<Target[Name]>) =>
    wrapper(original, ...args)) as unknown as Target[Name];
}
