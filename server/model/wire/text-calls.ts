// A small model, or a server without the right chat template, gives a call as text. But a reply can
// also quote a call. So one that the prompt, a file or a command showed the model is never run, and
// one that follows prose is run only if the model, when asked, sends it again.
import { isDeepStrictEqual } from 'node:util';
import { isTable, type Table, tryParseJson } from '../../../base/json.ts';
import { listCalls } from '../messages.ts';
import type { ModelRequest } from '../model.ts';
import { resolveAlias } from '../tool-aliases.ts';

interface TextCall {
  name: string;
  args: Table;
}

interface TextCalls {
  /** Empty if the text only quotes calls. */
  calls: TextCall[];
  /** What remains of the text. */
  text: string;
  /** Set if the calls must not run: what to tell the model instead. */
  problem?: string;
}

/** Calls that stand on lines of their own. */
interface Block {
  calls: TextCall[];
  start: number;
  end: number;
  /** Whether they are in a chat template's tags, and not in a code fence. */
  isTagged: boolean;
}

/** What the templates of Qwen, Hermes, Mistral, Llama, Granite and LM Studio put around a call. */
const OPENING_TAG =
  /(?:<(?:tool_calls?|tools|function_calls?|\|python_tag\||\|tool_call\|)>|\[TOOL_(?:CALLS|REQUEST)\])\s*/y;
const CLOSING_TAG = /\s*(?:<\/(?:tool_calls?|tools|function_calls?)>|\[END_TOOL_REQUEST\])/y;
const OPENING_FENCE = /(?:`{3,}|~{3,})[\w-]*\s*/y;
const CLOSING_FENCE = /\s*(?:`{3,}|~{3,})/y;
const NAME_BEFORE_ARGUMENTS = /([\w.-]+)(?:\[ARGS\]|\s*)(?=\{)/y;
const FUNCTION_TAG = /<function=([\w.-]+)>([^]*?)<\/function>/y;
const PARAMETER_TAG = /<parameter=([\w-]+)>\n?([^]*?)\n?<\/parameter>/g;
const SEPARATOR = /[\s,;]*(?=[{<])/y;
const LINE_END = /[ \t\r]*(?:\n|$)/y;
const JSON_OPENING = /\[\s*\{|\{\s*["}]/y;
/** A bracket or a string. A string that is not closed ends with its line, as JSON allows no more. */
const JSON_TOKEN = /[[\]{}]|"[^"\\\n]*(?:\\.[^"\\\n]*)*"?/g;
const LINE_START = /^[ \t]*(?=[`~<[{])/gm;
/** A line that opens with a fence, a tag or a bracket, and soon names a tool and its arguments. */
const BROKEN_CALL =
  /^[ \t]*[`<[{][^]{0,80}?["']name["']\s*:\s*["']([\w.-]+)["']\s*,\s*["'](?:arguments|parameters)["']/m;

const NAME_KEYS = ['name', 'tool', 'tool_name', 'function'];
const ARGUMENT_KEYS = ['arguments', 'parameters', 'args', 'input'];
/** How the text of a call begins, without its white space. */
const OPENINGS = [
  '<tool',
  '<function',
  '<|python_tag',
  '<|tool',
  '[TOOL_',
  ...['', '```', '```json'].flatMap((fence) =>
    ['name"', 'tool', 'function', 'type":"function', 'arguments"'].flatMap((key) => [
      `${fence}{"${key}`,
      `${fence}[{"${key}`,
    ]),
  ),
];

// This gives no example, since a small model copies one to the letter.
const SEND_AGAIN = 'send it again as a tool call, or alone between <tool_call> and </tool_call>';
const OR_FINISH = 'If it was only an example, finish your answer without it.';
const AMID_WORDS = `Not run: this call was written amid your words. To run it, ${SEND_AGAIN}. ${OR_FINISH}`;
const NOT_JSON = `Not run: this call was written as text that is not valid JSON. Mend it, and ${SEND_AGAIN}. ${OR_FINISH}`;

/** Whether a reply that begins with `text` may turn out to be a call, and so is not yet shown. */
export function mayBecomeCall(text: string): boolean {
  const start = text.slice(0, 200).replaceAll(/\s/g, '');
  return OPENINGS.some((one) => one.startsWith(start) || start.startsWith(one));
}

/** The calls that `text` makes or quotes, or undefined if it holds none. */
export function readTextCalls(text: string, request: ModelRequest): TextCalls | undefined {
  const known = request.toolChoice === 'NONE' ? [] : (request.tools ?? []).map(({ name }) => name);
  if (known.length === 0) return undefined;
  const isKnown = ({ name, args }: TextCall): boolean =>
    known.includes(name) || resolveAlias(name, args, known) !== undefined;
  const blocks = findBlocks(text).filter(({ calls, isTagged }) => isTagged || calls.every(isKnown));
  const [first] = blocks;
  // A call is refused only once. If the model then writes it again, it is taken for an example.
  const previous = listCalls(request.messages.findLast(({ role }) => role === 'model'));
  const isNew = (call: TextCall): boolean =>
    !previous.some(({ name, args }) => name === call.name && isDeepStrictEqual(args, call.args));
  const refuse = (calls: TextCall[], problem: string): TextCalls => ({
    calls: calls.filter(isNew),
    text,
    problem,
  });
  if (!first) {
    const match = BROKEN_CALL.exec(text);
    const call = { name: match?.[1] ?? '', args: {} };
    const isBroken = isKnown(call) && !readJson(text, text.indexOf('{', match?.index));
    return isBroken && !wasShown(call, request) ? refuse([call], NOT_JSON) : undefined;
  }
  const calls = blocks.flatMap((block) => block.calls);
  if (calls.some((call) => wasShown(call, request))) return { calls: [], text };
  const afterProse = blocks.find(({ start }, i) => text.slice(blocks[i - 1]?.end, start).trim());
  const opening = blocks.slice(0, afterProse && blocks.indexOf(afterProse));
  const rest = text.slice(opening.at(-1)?.end, afterProse?.start).trim();
  // Only the calls that open the reply run: later ones were written without the results of these.
  if (opening.length > 0 && (!rest || opening.every((block) => block.isTagged)))
    return { calls: opening.flatMap((block) => block.calls), text: rest };
  const isTagged = blocks.every((block) => block.isTagged);
  // Many models always write some prose first. A tagged call that is sent again was meant to run.
  const wasAsked = request.messages
    .at(-1)
    ?.parts.some((part) => part.functionResponse?.response?.error === AMID_WORDS);
  const repeated = calls.filter((call) => !isNew(call));
  if (isTagged && wasAsked && repeated.length > 0)
    return { calls: repeated, text: text.slice(0, first.start).trim() };
  return refuse(calls, AMID_WORDS);
}

/** Whether the user, a file or a command has shown the model this call, in whatever layout. */
function wasShown({ name, args }: TextCall, { system = '', messages }: ModelRequest): boolean {
  const lettersAndDigits = (value: unknown): string =>
    (typeof value === 'string' ? value : JSON.stringify(value)).replaceAll(
      /\\+[nrt]|[^\p{L}\p{N}]/gu,
      '',
    );
  const texts = messages
    .flatMap(({ role, parts }) => (role === 'user' ? parts : []))
    .flatMap((part) => part.text ?? Object.values(part.functionResponse?.response ?? {}));
  const spellings = [`"${name}"`, `"${name}\\"`, `'${name}'`, `=${name}>`, `]${name}`];
  return [system, ...texts]
    .filter((text) => typeof text === 'string' && spellings.some((one) => text.includes(one)))
    .map(lettersAndDigits)
    .some(
      (text) =>
        [`name${name}`, `tool${name}`, `function${name}`, `CALLS${name}`].some((one) =>
          text.includes(lettersAndDigits(one)),
        ) &&
        Object.entries(args).every(([key, value]) =>
          text.includes(lettersAndDigits(key) + lettersAndDigits(value)),
        ),
    );
}

function findBlocks(text: string): Block[] {
  const blocks: Block[] = [];
  const unclosed = new Set<number>();
  let next = 0;
  for (const { index, 0: indent } of text.matchAll(LINE_START)) {
    if (index < next) continue;
    const start = index + indent.length;
    const block = readBlock(text, start, unclosed);
    if (block) blocks.push(block);
    // What lies inside other JSON is data.
    next = block?.end ?? readJson(text, start, unclosed)?.end ?? next;
  }
  return blocks;
}

function readBlock(text: string, start: number, unclosed: Set<number>): Block | undefined {
  let at = start;
  const take = (pattern: RegExp): RegExpExecArray | null => {
    pattern.lastIndex = at;
    const match = pattern.exec(text);
    if (match) at = pattern.lastIndex;
    return match;
  };
  const calls: TextCall[] = [];
  const isFenced = take(OPENING_FENCE) !== null;
  let isTagged = false;
  let end = at;
  do {
    const hasTag = take(OPENING_TAG) !== null;
    const [, tagName, body = ''] = take(FUNCTION_TAG) ?? [];
    const name = hasTag && !tagName ? take(NAME_BEFORE_ARGUMENTS)?.[1] : undefined;
    const json = tagName ? undefined : readJson(text, at, unclosed);
    const found = tagName
      ? toCalls({ name: tagName, arguments: readParameters(body) })
      : toCalls(name ? { name, arguments: json?.value ?? 0 } : json?.value);
    if (!found) break;
    calls.push(...found);
    isTagged ||= hasTag || tagName !== undefined;
    at = json?.end ?? at;
    take(CLOSING_TAG);
    end = at;
  } while (take(SEPARATOR));
  at = end;
  if (calls.length === 0 || (isFenced && !take(CLOSING_FENCE)) || !take(LINE_END)) return undefined;
  return { calls, start, end: at, isTagged: isTagged && !isFenced };
}

/** The body of a `<function=…>`, which is either JSON or a tag for each parameter. */
function readParameters(body: string): unknown {
  if (body.replaceAll(PARAMETER_TAG, '').trim()) return body.trim();
  return Object.fromEntries(
    [...body.matchAll(PARAMETER_TAG)].map(([, key, value]) => [key, value]),
  );
}

/**
 * The JSON object or array that begins at `start`. `unclosed` collects the offsets of brackets that
 * never close, since searching the rest of the text again for each would take quadratic time.
 */
function readJson(
  text: string,
  start: number,
  unclosed: Set<number> = new Set(),
): { value: unknown; end: number } | undefined {
  JSON_OPENING.lastIndex = JSON_TOKEN.lastIndex = start;
  if (unclosed.has(start) || !JSON_OPENING.test(text)) return undefined;
  const open: number[] = [];
  for (const { 0: token, index } of text.matchAll(JSON_TOKEN)) {
    if (token === '[' || token === '{') open.push(index);
    if (token === ']' || token === '}') open.pop();
    if (open.length > 0) continue;
    const value = tryParseJson(text.slice(start, index + 1));
    return value === undefined ? undefined : { value, end: index + 1 };
  }
  for (const index of open) unclosed.add(index);
  return undefined;
}

/** `value` as calls. An object with further keys, such as a tool's declaration, is not a call. */
function toCalls(value: unknown): TextCall[] | undefined {
  if (Array.isArray(value)) {
    const lists = value.map(toCalls);
    return lists.length > 0 && lists.every((list) => list !== undefined) ? lists.flat() : undefined;
  }
  if (!isTable(value)) return undefined;
  const keys = Object.keys(value).filter((key) => key !== 'id' && key !== 'type');
  const [wrapper = ''] = keys;
  if (keys.length === 1 && /^(function|function_call|tool_calls?)$/.test(wrapper))
    return toCalls(value[wrapper]);
  const [name, given] = [NAME_KEYS, ARGUMENT_KEYS].map(
    (choices) => value[choices.find((key) => keys.includes(key)) ?? ''],
  );
  const args = typeof given === 'string' ? readJson(given, 0)?.value : given;
  return keys.length === 2 && typeof name === 'string' && isTable(args)
    ? [{ name, args }]
    : undefined;
}
