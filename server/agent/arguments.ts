import { isTable, type Table, tryParseJson } from '../../base/json.ts';
import { fold } from '../model/tool-aliases.ts';
import type { Arguments, ToolKind } from './events.ts';

/** What a tool declares of itself. */
interface Declaration {
  name: string;
  parameters: object;
}

/** The part of JSON Schema that says what type a value has. An MCP server's may be malformed. */
interface Schema {
  type?: string | string[];
  enum?: unknown[];
  anyOf?: unknown;
  oneOf?: unknown;
  items?: unknown;
  properties?: Table;
  required?: unknown;
}

/** What other agents call the parameters of our own tools, as `fold` spells them. */
const SYNONYMS = new Map(
  Object.entries({
    file_path: 'path file filename targetfile',
    dir_path: 'path dir directory folder cwd workdir workingdirectory targetdirectory',
    command: 'cmd script',
    is_background: 'background runinbackground',
    content: 'contents text filetext',
    old_string: 'old oldstr oldtext search',
    new_string: 'new newstr newtext replace replacement',
    allow_multiple: 'replaceall',
    pattern: 'query regex globpattern',
    include_pattern: 'glob filepattern',
    include: 'paths files filepaths filepath',
    agent_name: 'subagenttype',
  }).map(([name, others]) => [name, others.split(' ')]),
);

const NUMBER = /^-?\d+(\.\d+)?$/;
/** A list that is not JSON, such as Python's. A glob such as `[id].tsx` is no list. */
const BROKEN_LIST = /^\[\s*['"]|^\[[^]*,[^]*\]$/;

/** `args`, under the names and in the types that `tool` declares, where that is beyond doubt. */
export function repairArguments(
  tool: Declaration & { kind: ToolKind; mcp?: object },
  args: Arguments,
): Arguments {
  // An MCP or SDK tool may take parameters that it does not declare.
  const isOurs = !tool.mcp && tool.kind !== 'custom';
  const named = isOurs ? rename(args, listParameters(tool.parameters)) : args;
  return coerce(named, tool.parameters) as Arguments;
}

export function listParameters(schema: unknown): string[] {
  return Object.keys(asSchema(schema).properties ?? {});
}

function rename(args: Arguments, known: string[]): Arguments {
  const meaning = (key: string): string =>
    known.find((name) => fold(name) === fold(key)) ??
    known.find((name) => SYNONYMS.get(name)?.includes(fold(key))) ??
    key;
  const meanings = Object.keys(args).map(meaning);
  return Object.fromEntries(
    Object.entries(args).map(([key, value]) => {
      const isAmbiguous = meanings.filter((name) => name === meaning(key)).length > 1;
      return [isAmbiguous ? key : meaning(key), value];
    }),
  );
}

function asSchema(schema: unknown): Schema {
  return isTable(schema) ? schema : {};
}

/** The alternatives of a schema, each with one type or none. */
function listChoices(given: unknown): (Schema & { type?: string })[] {
  const schema = asSchema(given);
  const choices = schema.anyOf ?? schema.oneOf;
  if (!schema.type && Array.isArray(choices)) return choices.flatMap(listChoices);
  return [schema.type].flat().map((type) => ({ ...schema, type }));
}

function coerce(given: unknown, schema: unknown): unknown {
  const choices = listChoices(schema);
  const only = (type: string): Schema | undefined => {
    const fitting = choices.filter((choice) => choice.type === type);
    return fitting.length === 1 ? fitting[0] : undefined;
  };
  const types = choices.map(({ type }) => type);
  const value = typeof given === 'string' ? fromString(given, types) : given;
  if (Array.isArray(value)) return value.map((item) => coerce(item, only('array')?.items));
  const properties = only('object')?.properties;
  if (!isTable(value) || !properties) return value;
  return Object.fromEntries(
    Object.entries(value).map(([key, item]) => [key, coerce(item, properties[key])]),
  );
}

/** What `given` spells in one of `types`. It stays as it is wherever a string is allowed. */
function fromString(given: string, types: (string | undefined)[]): unknown {
  if (types.includes('string') || types.includes(undefined)) return given;
  const text = given.trim();
  if (types.includes('boolean') && /^(true|false)$/i.test(text)) return /^t/i.test(text);
  if (NUMBER.test(text) && (types.includes('number') || types.includes('integer')))
    return Math.abs(Number(text)) <= Number.MAX_SAFE_INTEGER ? Number(text) : given;
  if (/^(null|None)$/.test(text)) return null;
  const parsed = tryParseJson(text);
  if (types.includes('object') && isTable(parsed)) return parsed;
  if (!types.includes('array')) return given;
  if (Array.isArray(parsed)) return parsed;
  return text && !BROKEN_LIST.test(text) ? [given] : given;
}

/** Tells the model what to send, as in `Call glob with {pattern: string, dir_path?: string}.` */
export function describeUsage({ name, parameters }: Declaration): string {
  return `Call ${name} with ${describeType(parameters)}.`;
}

function describeType(schema: unknown): string {
  const choices = listChoices(schema).map(({ type, enum: values, items, properties, required }) => {
    if (Array.isArray(values)) return values.map((one) => JSON.stringify(one)).join(' | ');
    if (type === 'array') return `[${describeType(items)}, …]`;
    if (!properties) return type ?? 'any';
    const fields = Object.entries(properties).map(([key, field]) => {
      const isRequired = Array.isArray(required) && required.includes(key);
      return `${key}${isRequired ? '' : '?'}: ${describeType(field)}`;
    });
    return `{${fields.join(', ')}}`;
  });
  return choices.join(' | ');
}
