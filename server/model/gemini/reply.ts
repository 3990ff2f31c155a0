import type { Candidate, GenerateContentResponse, GroundingMetadata } from '@google/genai';
import { ModelError } from '../errors.ts';
import { joinPlainParts, joinText, type Part } from '../messages.ts';
import type { Reply, Usage } from '../model.ts';

/** One response of a stream, and its parts as the hooks have left them. */
export interface Received {
  response: GenerateContentResponse;
  parts: Part[];
}

const BLOCKED = /^(SAFETY|BLOCKLIST|PROHIBITED_CONTENT|SPII|LANGUAGE|IMAGE_)/;

/** Joins a stream's chunks, or throws if they are no usable reply. */
export function joinChunks(chunks: Received[], afterToolResults: boolean): Reply {
  const responses = chunks.map(({ response }) => response);
  // Each field of the candidate has the last value that was sent for it.
  const candidate = responses.reduce<Candidate>(
    (all, one) => Object.assign(all, one.candidates?.[0]),
    {},
  );
  const blocked = responses.find((one) => one.promptFeedback && !one.candidates?.length);
  if (blocked?.promptFeedback && !candidate.content) {
    const { blockReason, blockReasonMessage } = blocked.promptFeedback;
    const why =
      [blockReason, blockReasonMessage].filter(Boolean).join(': ') || 'no reason was given';
    throw new ModelError(`Gemini blocked the prompt (${why}).`, 'refused', { isBlocked: true });
  }
  const all = chunks.flatMap(({ parts }) => parts);
  const parts = joinPlainParts(all.filter((part) => !part.thought));
  const finish: string | undefined = candidate.finishReason;
  const why = [finish, candidate.finishMessage].filter(Boolean).join(': ');
  const hasCalls = parts.some((part) => part.functionCall);
  const isEmpty = !parts.some((part) => part.functionCall ?? part.inlineData ?? part.text?.trim());
  const grounding = responses.flatMap((one) => one.candidates?.[0]?.groundingMetadata ?? []);
  const cited = grounding.length > 0 ? cite(joinText(parts), grounding) : undefined;
  const reply = { parts, usage: readUsage(responses), cited };

  // A model that has nothing to add after its tools have run says nothing, which is no failure.
  const isSilent = isEmpty && !all.some((part) => part.thought) && (finish ?? 'STOP') === 'STOP';
  if (isSilent && afterToolResults) return { ...reply, parts: [] };
  if (!finish)
    throw new ModelError(`The reply was ${all.length > 0 ? 'cut off' : 'empty'}.`, 'unusable');
  if (hasCalls || (finish === 'STOP' && !isEmpty)) return reply;
  if (/MALFORMED_FUNCTION_CALL|UNEXPECTED_TOOL_CALL/.test(finish)) {
    throw new ModelError(`The model made a malformed call (${why.slice(0, 300)}).`, 'unusable');
  }
  const warning = `The reply ended early (${why}).`;
  if (!isEmpty) return { ...reply, warning, isBlocked: finish !== 'MAX_TOKENS' };
  if (BLOCKED.test(finish))
    throw new ModelError(`Gemini blocked the reply (${why}).`, 'refused', { isBlocked: true });
  const message = finish === 'STOP' ? 'The reply was empty.' : `The reply was empty (${why}).`;
  throw new ModelError(message, 'unusable', { isEmpty: true });
}

function readUsage(responses: GenerateContentResponse[]): Usage {
  const last = responses.findLast((one) => one.usageMetadata)?.usageMetadata ?? {};
  const {
    promptTokenCount: input = 0,
    candidatesTokenCount: output = 0,
    thoughtsTokenCount: thoughts = 0,
  } = last;
  const total = last.totalTokenCount ?? input + output + thoughts;
  return { input, output, thoughts, cached: last.cachedContentTokenCount ?? 0, total };
}

/** Marks each supported passage with its sources. The API counts in UTF-8 bytes. */
function cite(text: string, grounding: GroundingMetadata[]): Reply['cited'] {
  const groundingChunks = grounding.flatMap((one) => one.groundingChunks ?? []);
  const supports = grounding.flatMap((one) => one.groundingSupports ?? []);
  const bytes = Buffer.from(text);
  const marks = supports
    .map(({ segment, groundingChunkIndices = [] }) => ({
      at: segment?.endIndex ?? 0,
      mark: groundingChunkIndices.map((i) => `[${i + 1}]`).join(''),
    }))
    .toSorted((a, b) => a.at - b.at);
  const passages = marks.map(
    ({ at, mark }, i) => bytes.toString('utf8', marks[i - 1]?.at ?? 0, at) + mark,
  );
  return {
    text: passages.join('') + bytes.toString('utf8', marks.at(-1)?.at ?? 0),
    sources: groundingChunks.map(({ web }) => ({ title: web?.title, uri: web?.uri })),
    suggestions: [...new Set(grounding.flatMap(listSuggestions))],
  };
}

/** The links of Google's HTML widget of suggested searches, or else the queries that were run. */
function listSuggestions({ searchEntryPoint, webSearchQueries = [] }: GroundingMetadata): string[] {
  const chips = [
    ...(searchEntryPoint?.renderedContent ?? '').matchAll(/<a [^>]*href="([^"]+)"[^>]*>([^<]+)</g),
  ];
  if (chips.length > 0)
    return chips.map(([, uri = '', query = '']) => unescapeHtml(`${query}: ${uri}`));
  return webSearchQueries.map(
    (query) => `${query}: https://www.google.com/search?q=${encodeURIComponent(query)}`,
  );
}

function unescapeHtml(html: string): string {
  const named: Record<string, string> = { amp: '&', quot: '"', lt: '<', gt: '>', '#39': "'" };
  return html.replaceAll(/&(amp|quot|lt|gt|#39);/g, (whole, name: string) => named[name] ?? whole);
}
