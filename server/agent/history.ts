import type { Content, FunctionCall, FunctionResponsePart, Part } from '@google/genai';
import { textOf } from '../model/reply.ts';

/** Stands between results and the user's next words, which may not share a turn. */
const BRIDGE = 'I have the results.';
/** Tells the API not to check the signature of a call that has none. */
const UNSIGNED = 'skip_thought_signature_validator';

export function callsOf(content?: Content): FunctionCall[] {
  return content?.parts?.flatMap((part) => part.functionCall ?? []) ?? [];
}

export function isResponses(content?: Content): boolean {
  return content?.parts?.some((part) => part.functionResponse) ?? false;
}

export function responseTo(
  { id, name }: FunctionCall,
  response: Record<string, unknown>,
  parts: FunctionResponsePart[] = [],
): Part {
  return {
    functionResponse: {
      ...(id ? { id } : {}),
      name,
      response,
      ...(parts.length > 0 ? { parts } : {}),
    },
  };
}

/**
 * The record of a conversation as the API accepts it, whatever interrupted it: roles alternate,
 * every call has its response, and a turn of responses holds nothing else.
 */
export function wellFormed(record: Content[]): Content[] {
  const history: Content[] = [];
  for (const content of record) {
    if (!content.parts?.length) continue;
    const open = callsOf(history.at(-1));
    if (isResponses(content) && content.parts.length === open.length) {
      history.push(content);
      continue;
    }
    closeCalls(history);
    const last = history.at(-1);
    if (isResponses(content) || (!last && content.role !== 'user')) continue;
    if (content.role === 'user' && isResponses(last)) {
      history.push({ role: 'model', parts: [{ text: BRIDGE }] }, content);
    } else if (last && last.role === content.role) {
      history[history.length - 1] = signed({
        role: last.role,
        parts: [...(last.parts ?? []), ...content.parts],
      });
    } else {
      history.push(signed(content));
    }
  }
  closeCalls(history);
  return history;
}

function closeCalls(history: Content[]): void {
  const error = 'There is no result: the call was interrupted, or the API refused its result.';
  const parts = callsOf(history.at(-1)).map((call) => responseTo(call, { error }));
  if (parts.length > 0) history.push({ role: 'user', parts });
}

function signed(content: Content): Content {
  const first = content.parts?.find((part) => part.functionCall);
  if (!first || first.thoughtSignature) return content;
  const parts = content.parts?.map((part) =>
    part === first ? { ...part, thoughtSignature: UNSIGNED } : part,
  );
  return { ...content, parts };
}

/** What the user and the model said to each other, without the calls and what was attached. */
export function spoken(history: Content[]): { role: 'user' | 'model'; text: string }[] {
  return history.flatMap(({ role, parts = [] }) => {
    const text =
      role === 'user'
        ? parts.findLast((part) => part.text && !part.text.startsWith('<'))?.text
        : textOf(parts);
    return text && text !== BRIDGE ? [{ role: role === 'user' ? role : 'model', text }] : [];
  });
}

/** The last few things that were said, to show on resuming. */
export function recap(id: string, history: Content[]): string {
  const lines = spoken(history).map(
    ({ role, text }) => (role === 'user' ? '> ' : '') + text.slice(0, 2000),
  );
  return [`Resumed ${id}.`, ...lines.slice(-10)].join('\n');
}

/** Signatures hold only for the key and back end that made them. */
export function withoutSignatures(record: Content[]): Content[] {
  return record.map(({ role, parts = [] }) => ({
    role,
    parts: parts
      .map(({ thoughtSignature: _dropped, ...part }) => part)
      .filter((part) => part.text !== ''),
  }));
}
