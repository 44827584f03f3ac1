/** A value inside parsed data of any shape. */
export function dig(data: unknown, ...keys: string[]): unknown {
  return keys.reduce<unknown>(
    (value, key) =>
      typeof value === 'object' && value !== null && Object.hasOwn(value, key)
        ? (value as Record<string, unknown>)[key]
        : undefined,
    data,
  );
}

export function textAt(data: unknown, ...keys: string[]): string | undefined {
  const value = dig(data, ...keys);
  return typeof value === 'string' && value.trim() !== '' ? value.trim() : undefined;
}

/** One value or a list of them, as a list. */
export function listAt(data: unknown, ...keys: string[]): unknown[] {
  return [dig(data, ...keys) ?? []].flat();
}

export function keysAt(data: unknown, ...keys: string[]): string[] {
  const value = dig(data, ...keys);
  return typeof value === 'object' && value !== null ? Object.keys(value) : [];
}

/** Undefined if the text is not JSON. */
export function jsonIn(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
