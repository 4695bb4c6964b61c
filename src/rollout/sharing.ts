/** Gives the first value that was offered under a key. A fleet has few models and answers, and each is kept once. */
export type Shared<T> = (key: string | undefined, value: T) => T;

export function sharing<T>(): Shared<T> {
  const values = new Map<string | undefined, T>();
  return (key, value) => {
    if (!values.has(key)) values.set(key, value);
    return values.get(key) as T;
  };
}
