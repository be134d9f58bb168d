type Method = (...args: never[]) => unknown;

/** Wraps a method of one object of an ORM's, where it has no hook. Other instances are not affected. */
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
  target[name] = function (this: Target | undefined, ...args: Parameters<Target[Name]>): unknown {
    const original = (...passed: Parameters<Target[Name]>): ReturnType<Target[Name]> =>
      holder[name].apply(this ?? target, passed) as ReturnType<Target[Name]>;
    return wrapper(original, ...args);
  } as unknown as Target[Name];
}
