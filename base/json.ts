import { tryTo } from './errors.ts';

/** A JSON object, or a TOML table. */
export type Table = Record<string, unknown>;

export function isTable(value: unknown): value is Table {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function valueAt(table: unknown, keys: string[]): unknown {
  return keys.reduce((value, key) => (isTable(value) ? value[key] : undefined), table);
}

/** The value that `text` spells, or undefined if it is not JSON. */
export function tryParseJson(text: string): unknown {
  return tryTo((): unknown => JSON.parse(text));
}
