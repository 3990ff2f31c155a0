import type { ElicitRequest, ElicitResult } from '@modelcontextprotocol/client';
import type { Environment } from '../../base/paths.ts';
import { openBrowser } from '../net/browser.ts';

/** Shows the user a question, and gives the line that they type. */
export type Ask = (text: string, signal: AbortSignal, offer?: Choices) => Promise<string>;

/** For a front end with a menu: the bare question and its answers, which `text` lists too. */
export interface Choices {
  question: string;
  choices: string[];
  isMultiple?: boolean;
}

type Value = NonNullable<ElicitResult['content']>[string];
type Titled = { const: string; title?: string };

/** One field of a server's form. */
interface Field {
  type?: string;
  title?: string;
  description?: string;
  default?: Value;
  minimum?: number;
  maximum?: number;
  minLength?: number;
  maxLength?: number;
  enum?: string[];
  oneOf?: Titled[];
  items?: { enum?: string[]; anyOf?: Titled[] };
}

/** What the user types to skip a field. The front ends do not send an empty line. */
const SKIP = '-';

/** Has the user answer what a server asks, one line for each field. */
export async function elicit(
  server: string,
  params: ElicitRequest['params'],
  { ask, env }: { ask: Ask; env: Environment },
  signal: AbortSignal,
): Promise<ElicitResult> {
  const address = 'url' in params ? params.url : undefined;
  if (address !== undefined && !/^https?:\/\//.test(address)) return { action: 'decline' };
  const what = address ? `Open ${address}?` : 'Will you answer it?';
  const question = `The MCP server ${server} asks: ${params.message}\n${what} Type y or n.`;
  if (!/^y(es)?$/i.test((await ask(question, signal)).trim())) return { action: 'decline' };
  if ('url' in params) {
    openBrowser(params.url, env);
    return { action: 'accept' };
  }
  const { properties, required = [] } = params.requestedSchema;
  const content: Record<string, Value> = {};
  for (const [name, field] of Object.entries(properties as Record<string, Field>)) {
    const value = await askField(name, field, required.includes(name), (text) => ask(text, signal));
    if (value !== undefined) content[name] = value;
  }
  return { action: 'accept', content };
}

async function askField(
  name: string,
  field: Field,
  isRequired: boolean,
  ask: (text: string) => Promise<string>,
): Promise<Value | undefined> {
  const maySkip = !isRequired || field.default !== undefined;
  const skipping = field.default === undefined ? 'nothing' : String(field.default);
  const label = [field.title ?? name, field.description].filter(Boolean).join(': ');
  const question = `${label}\nType ${describe(field)}${maySkip ? `, or ${SKIP} for ${skipping}` : ''}.`;
  for (let text = question; ; text = `That will not do. ${question}`) {
    const line = (await ask(text)).trim();
    if (line === SKIP && maySkip) return field.default;
    const value = parse(line, field);
    if (value !== undefined) return value;
  }
}

function listChoices({ enum: plain, oneOf, items }: Field): Titled[] | undefined {
  return oneOf ?? items?.anyOf ?? (plain ?? items?.enum)?.map((value) => ({ const: value }));
}

function describe(field: Field): string {
  const { type, minimum, maximum } = field;
  const choices = listChoices(field)
    ?.map((one) => one.title ?? one.const)
    .join(', ');
  if (choices) return type === 'array' ? `some of ${choices}, with commas` : `one of ${choices}`;
  if (type === 'boolean') return 'y or n';
  if (type === 'string') return 'a line';
  const bounds = `${minimum === undefined ? '' : ` from ${minimum}`}${maximum === undefined ? '' : ` up to ${maximum}`}`;
  return `a ${type === 'integer' ? 'whole ' : ''}number${bounds}`;
}

/** Gives undefined for a line that the field cannot hold. */
function parse(line: string, field: Field): Value | undefined {
  const {
    type,
    minimum = -Infinity,
    maximum = Infinity,
    minLength = 0,
    maxLength = Infinity,
  } = field;
  const choices = listChoices(field);
  const choose = (word: string): string | undefined =>
    choices?.find((one) =>
      [one.const, one.title].some((text) => text?.toLowerCase() === word.trim().toLowerCase()),
    )?.const;
  if (type === 'array') {
    const values = line.split(',').map(choose);
    return values.every((value) => value !== undefined) ? values : undefined;
  }
  if (choices) return choose(line);
  if (type === 'boolean') return /^(y|yes|n|no)$/i.test(line) ? /^y/i.test(line) : undefined;
  if (type === 'string')
    return line.length >= minLength && line.length <= maxLength ? line : undefined;
  const number = Number(line);
  const isWhole = type !== 'integer' || Number.isInteger(number);
  return isWhole && Number.isFinite(number) && number >= minimum && number <= maximum
    ? number
    : undefined;
}
