// Adapts a request to what one model accepts. Its history may have been made by another vendor's.
import { isTable } from '../../../base/json.ts';
import { digest } from '../../../base/paths.ts';
import {
  hasToolResults,
  listCalls,
  type Media,
  type Message,
  type Part,
  type ToolResponse,
} from '../messages.ts';
import type { ModelRequest } from '../model.ts';

export interface ApiRules {
  validCallId: RegExp;
  canRead: (media: Media) => boolean;
  isTooLarge?: (media: Media) => boolean;
}

/** llama.cpp constrains calls with a grammar, but builds none if a schema has so large a bound. */
const LARGE_BOUND = 1000;

/** Gemini allows dots and colons in a tool's name, and the others do not. */
export function toPortableName(name: string = ''): string {
  if (/^[\w-]{1,64}$/.test(name)) return name;
  return `${name.replaceAll(/[^\w-]/g, '_').slice(0, 57)}_${digest(name).slice(0, 6)}`;
}

/** `request` with the names, ids, schemas, media and reasoning that its model takes. */
export function makePortable(request: ModelRequest, rules: ApiRules): ModelRequest {
  const tools = request.tools?.map(({ name, description, parameters }) => ({
    name: toPortableName(name),
    description,
    parameters: toPortableSchema(parameters),
  }));
  // Reasoning is signed, and only the model that made it takes it back.
  const isSent = (part: Part): boolean =>
    part.reasoning ? part.reasoning.model === request.model.name : part.text !== '';
  const messages = withPortableCalls(request.messages, rules.validCallId).map(
    ({ role, parts }) => ({
      role,
      parts: parts.filter(isSent).map((part) => toPortablePart(part, role, rules)),
    }),
  );
  return { ...request, tools, messages };
}

/** The text of a call's response. */
export function responseText({ response }: ToolResponse): string {
  const { output, error } = response;
  if (typeof error === 'string') return `Error: ${error}`;
  return typeof output === 'string' ? output || '(empty)' : JSON.stringify(response);
}

/** The media in `parts`, and in their responses. */
export function listMedia(parts: Part[]): Media[] {
  return parts.flatMap(
    ({ inlineData, functionResponse }) => inlineData ?? listMedia(functionResponse?.parts ?? []),
  );
}

/** Rewrites parallel calls as one call after another, since some chat templates allow only that. */
export function withSingleCalls(history: Message[]): Message[] {
  return history.flatMap((message, i): Message[] => {
    // Each result is put after its own call below. They come in the order of the calls.
    if (hasToolResults(message)) return [];
    const words = message.parts.filter((part) => !part.functionCall);
    const calls = message.parts.filter((part) => part.functionCall);
    if (calls.length === 0) return [message];
    return calls.flatMap((call, n) => [
      { role: 'model', parts: n === 0 ? [...words, call] : [call] },
      { role: 'user', parts: history[i + 1]?.parts.slice(n, n + 1) ?? [] },
    ]);
  });
}

/**
 * Gives each call and its result a valid name and a unique id. A new id depends only on the call's
 * position, so the server's prompt cache still matches. It has the nine characters that Mistral wants.
 */
function withPortableCalls(history: Message[], valid: RegExp): Message[] {
  const taken = new Set<string>();
  let ids: string[] = [];
  return history.map((message, i) => {
    if (message.role === 'model') {
      ids = listCalls(message).map(({ id = '' }, n) => {
        const unique = valid.test(id) && !taken.has(id) ? id : digest(`${i}.${n}`).slice(0, 9);
        taken.add(unique);
        return unique;
      });
    }
    let next = 0;
    const parts = message.parts.map((part) => {
      const { functionCall: call, functionResponse: result } = part;
      if (call)
        return { functionCall: { ...call, id: ids[next++], name: toPortableName(call.name) } };
      if (!result) return part;
      return {
        functionResponse: { ...result, id: ids[next++], name: toPortableName(result.name) },
      };
    });
    return { ...message, parts };
  });
}

function toPortablePart(
  part: Part,
  role: Message['role'],
  { canRead, isTooLarge }: ApiRules,
): Part {
  const isSent = (one: Media): boolean => canRead(one) && !isTooLarge?.(one);
  const leftOut = (one: Media): string =>
    `[A file of the type ${one.mimeType} is left out, since ${isTooLarge?.(one) ? 'it is too large' : 'you cannot read it'}.]`;
  const { inlineData, functionResponse: result } = part;
  // No other vendor takes media in the model's own messages.
  if (inlineData && (role === 'model' || !isSent(inlineData))) return { text: leftOut(inlineData) };
  const unread = result?.parts?.filter((one) => !isSent(one.inlineData)) ?? [];
  if (!result || unread.length === 0) return part;
  const output = [responseText(result), ...listMedia(unread).map(leftOut)].join('\n');
  const parts = result.parts?.filter((one) => !unread.includes(one));
  return { functionResponse: { ...result, response: { output }, parts } };
}

/** Only Google accepts a schema with `anyOf`, `oneOf` or `allOf` at its top. */
function toPortableSchema(schema: object): object {
  const { anyOf, oneOf, allOf, properties, ...rest } = adaptSchema(schema) as Record<
    string,
    unknown
  >;
  const merged = [anyOf, oneOf, allOf].flat().map((one) => (isTable(one) ? one.properties : {}));
  return { ...rest, properties: Object.assign({}, ...merged, properties) as object };
}

/** Drops large bounds, and gives each array the `items` that all vendors but Google require. */
function adaptSchema(schema: unknown): unknown {
  if (Array.isArray(schema)) return schema.map(adaptSchema);
  if (!isTable(schema)) return schema;
  const isLargeBound = ([key, value]: [string, unknown]): boolean =>
    /^(min|max)(Length|Items)$/.test(key) && typeof value === 'number' && value >= LARGE_BOUND;
  const inner = Object.entries(schema)
    .filter((entry) => !isLargeBound(entry))
    .map(([key, value]) => [key, adaptSchema(value)]);
  return { ...(schema.type === 'array' && { items: {} }), ...Object.fromEntries(inner) } as object;
}
