import { isTable, type Table } from '../../base/json.ts';
import type { Layer } from './layer.ts';
import type { Settings } from './schema.ts';

const ACCUMULATED =
  /^(hooks\.\w+|context\.includeDirectories|context\.fileFiltering\.customIgnoreFilePaths|tools\.exclude|(skills|hooksConfig|extensions)\.disabled|advanced\.excludedEnvVars|mcp\.excluded|geminiEmacs\.confinement\.\w+)$/;

/** Whether the layers' values for `key` add up, rather than the highest winning. */
export function isCombined(key: string): boolean {
  return key === 'mcp.allowed' || ACCUMULATED.test(key);
}

/** Merges layers, lowest first. */
export function mergeLayers(layers: Layer[]): Settings {
  return layers.reduce((low, { settings }) => mergeTables(low, settings, ''), {});
}

function mergeTables(low: Table, high: Table, prefix: string): Table {
  const merged = { ...low };
  for (const [name, value] of Object.entries(high)) {
    if (value !== undefined) merged[name] = mergeValues(low[name], value, prefix + name);
  }
  return merged;
}

function mergeValues(low: unknown, high: unknown, key: string): unknown {
  if (isTable(low) && isTable(high)) {
    // Half of one server and half of another could send a key to the wrong host.
    const replacesEntries = key === 'mcpServers' || key === 'geminiEmacs.endpoints';
    return replacesEntries ? { ...low, ...high } : mergeTables(low, high, `${key}.`);
  }
  if (!Array.isArray(low) || !Array.isArray(high) || !isCombined(key)) return high;
  if (key === 'mcp.allowed') return low.filter((name) => high.includes(name));
  return [...new Set<unknown>([...(low as unknown[]), ...(high as unknown[])])];
}
