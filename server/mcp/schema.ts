import { Failure } from '../../base/errors.ts';
import { isTable, type Table } from '../../base/json.ts';
import { LIMITS } from '../../base/limits.ts';
import { digest } from '../../base/paths.ts';

const LONGEST_NAME = 63;
const MAX_DEPTH = 50;
const TYPES: unknown[] = ['object', 'array', 'string', 'number', 'integer', 'boolean', 'null'];
const DROPPED = /^(\$(schema|id|defs|comment|anchor)|definitions)$/;
const HOLDS_SCHEMAS =
  /^(items|additionalProperties|prefixItems|contains|not|if|then|else|propertyNames|(any|one|all)Of)$/;
const HOLDS_NAMED_SCHEMAS = /^(properties|patternProperties|dependentSchemas)$/;

/** A name that Gemini accepts, and that is not one of `taken`. */
export function toolName(server: string, tool: string, taken: Set<string>): string {
  const fit = (name: string): string =>
    name.length > LONGEST_NAME ? `${name.slice(0, 30)}...${name.slice(-30)}` : name;
  const plain = `mcp_${server}_${tool}`.replaceAll(/[^\w.:-]/g, '_');
  return taken.has(fit(plain))
    ? fit(`${plain}_${digest(`${server}\0${tool}`).slice(0, 6)}`)
    : fit(plain);
}

/** A tool's schema as Gemini accepts it: an object, with references inlined and cycles cut. */
export function acceptableSchema(root: unknown = {}): Table {
  let nodes = 0;
  const clean = (schema: unknown, openRefs: string[], depth: number): unknown => {
    if (++nodes > LIMITS.schemaNodes || depth > MAX_DEPTH)
      throw new Failure('its schema is too large');
    if (Array.isArray(schema)) return schema.map((one) => clean(one, openRefs, depth + 1));
    if (typeof schema === 'boolean') return {};
    if (!isTable(schema)) throw new Failure('its schema is malformed');
    const { $ref: reference, ...own } = schema;
    if (typeof reference === 'string') {
      if (openRefs.includes(reference))
        return { type: 'object', description: 'The same shape as the object around it.' };
      return clean({ ...resolve(root, reference), ...own }, [...openRefs, reference], depth + 1);
    }
    if ([own.type ?? []].flat().some((type) => !TYPES.includes(type)))
      throw new Failure(`its schema has the type ${JSON.stringify(own.type)}`);
    const inner = (value: unknown): unknown => clean(value, openRefs, depth + 1);
    const entries = Object.entries(own).flatMap(([key, value]): [string, unknown][] => {
      if (
        DROPPED.test(key) ||
        (key === 'additionalProperties' && !isTable(value)) ||
        (key === 'default' && own.anyOf) ||
        (key === 'required' && !Array.isArray(value))
      )
        return [];
      if (HOLDS_SCHEMAS.test(key)) return [[key, inner(value)]];
      if (!HOLDS_NAMED_SCHEMAS.test(key)) return [[key, value]];
      if (!isTable(value)) throw new Failure('its schema is malformed');
      return [
        [key, Object.fromEntries(Object.entries(value).map(([name, one]) => [name, inner(one)]))],
      ];
    });
    return Object.fromEntries(entries);
  };
  const cleaned = clean(root, [], 0);
  if (!isTable(cleaned) || (cleaned.type ?? 'object') !== 'object')
    throw new Failure('its schema is not of an object');
  return { ...cleaned, type: 'object' };
}

function resolve(root: unknown, reference: string): Table {
  const [start, ...keys] = reference
    .split('/')
    .map((key) => decodeURIComponent(key).replaceAll('~1', '/').replaceAll('~0', '~'));
  const target = keys.reduce(
    (value, key) => (value as Table | undefined)?.[key],
    start === '#' ? root : undefined,
  );
  if (!isTable(target))
    throw new Failure(`its schema refers to ${reference}, which it does not hold`);
  return target;
}
