import { isTable, valueAt } from '../../base/json.ts';
import type { Config } from './config.ts';
import { isCombined } from './merge.ts';
import { looksSecret } from './secrets.ts';

const MASK = '***';

/** Every value that is not a table, with the keys that lead to it. */
function leaves(value: unknown, keys: string[] = []): [string[], unknown][] {
  if (!isTable(value)) return value === undefined ? [] : [[keys, value]];
  return Object.entries(value).flatMap(([key, inner]) => leaves(inner, [...keys, key]));
}

/** Hides what may be a secret in a command line or an address. */
export function maskText(text: string): string {
  const hideIfSecret = (whole: string, name: string, joint: string): string =>
    looksSecret(name) ? name + joint + MASK : whole;
  return text
    .replaceAll(/(?<=:\/\/)[^/\s]+(?=@)/g, MASK)
    .replaceAll(
      /([\w-]+)(=|\\?"?:(?!\/\/) ?\\?"?)((?:Bearer |Basic |token )?[^\s&"?\\]+)/gi,
      hideIfSecret,
    )
    .replaceAll(/(-[\w-]+)( |",")([^\s"]+)/g, hideIfSecret);
}

function masked(keys: string[], value: unknown): string {
  const isSecret =
    /^(env|headers|otlpHeaders)$/.test(keys.at(-2) ?? '') || keys.at(-1) === 'clientSecret';
  return isSecret
    ? MASK
    : maskText(JSON.stringify(value, (key, inner: unknown) => (key === 'env' ? MASK : inner)));
}

/**
 * The text of /settings: each value with the files that set it, then the keys that have no effect.
 * Variables are shown unexpanded, since they often hold secrets.
 */
export function describeSettings({ settings, layers }: Config): string {
  const inForce = leaves(settings).map(([keys, value]) => {
    const all = layers.filter((layer) => valueAt(layer.settings, keys) !== undefined);
    const from = isCombined(keys.join('.')) ? all : all.slice(-1);
    const written = from.map((layer) => valueAt(layer.written, keys));
    const hasVariables = JSON.stringify(written).includes('$');
    const shown = hasVariables ? (Array.isArray(value) ? written.flat() : written[0]) : value;
    return `${keys.join('.')} = ${masked(keys, shown)}  (${from.map((layer) => layer.source).join(', ')})`;
  });
  const ignored = layers.flatMap(({ source, settings: known, written }) =>
    leaves(written)
      .filter(([keys]) => valueAt(known, keys) === undefined)
      .map(([keys]) => `${keys.join('.')} has no effect here  (${source})`),
  );
  return [...inForce, ...ignored].join('\n') || 'No settings are set.';
}
