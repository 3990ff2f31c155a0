/** Something that is made when it is first needed. A failure is not remembered. */
export interface Lazy<T> {
  (): Promise<T>;
  /** The value, if it was asked for and could be made. */
  ifMade: () => Promise<T | undefined>;
}

export function lazy<T>(make: () => Promise<T>): Lazy<T> {
  let made: Promise<T> | undefined;
  const get = (): Promise<T> =>
    (made ??= make().catch((error: unknown) => {
      made = undefined;
      throw error;
    }));
  return Object.assign(get, { ifMade: async () => made?.catch(() => undefined) });
}
