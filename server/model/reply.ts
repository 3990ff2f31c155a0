import type { Candidate, GenerateContentResponse, Part } from '@google/genai';
import { ModelError } from './errors.ts';

export type Chunk = Pick<
  GenerateContentResponse,
  'candidates' | 'promptFeedback' | 'usageMetadata'
>;

export interface Usage {
  input: number;
  output: number;
  cached: number;
  thoughts: number;
  total: number;
}

export interface Reply {
  /** What goes into the history: no thoughts, and each signature on the part that brought it. */
  parts: Part[];
  usage: Usage;
  /** Why a reply that has text ended early. */
  warning?: string;
  /** The last value of each of the candidate's fields, for grounding. */
  candidate: Candidate;
}

const BLOCKED = /^(SAFETY|BLOCKLIST|PROHIBITED_CONTENT|SPII|LANGUAGE|IMAGE_)/;

export function textOf(parts: Part[] = []): string {
  return parts.map((part) => (part.thought ? '' : (part.text ?? ''))).join('');
}

export function partsOf(chunk: Chunk): Part[] {
  return chunk.candidates?.[0]?.content?.parts ?? [];
}

/** Joins a stream's chunks, or throws if they are no usable reply. */
export function assemble(chunks: Chunk[], afterToolResults: boolean): Reply {
  const candidate = chunks.reduce<Candidate>(
    (all, chunk) => Object.assign(all, chunk.candidates?.[0]),
    {},
  );
  const feedback = chunks.find(
    (chunk) => chunk.promptFeedback && !chunk.candidates?.length,
  )?.promptFeedback;
  if (feedback && !candidate.content) {
    const why = [feedback.blockReason, feedback.blockReasonMessage].filter(Boolean).join(': ');
    throw new ModelError(`Gemini blocked the prompt (${why || 'no reason was given'}).`, 'refused');
  }
  const all = chunks.flatMap(partsOf);
  const parts = joinText(all.filter((part) => !part.thought));
  const finish: string | undefined = candidate.finishReason;
  const why = [finish, candidate.finishMessage].filter(Boolean).join(': ');
  const hasCalls = parts.some((part) => part.functionCall);
  const isEmpty = !parts.some((part) => part.functionCall ?? part.inlineData ?? part.text?.trim());
  const reply = { parts, usage: usageOf(chunks), candidate };

  if (
    isEmpty &&
    afterToolResults &&
    !all.some((part) => part.thought) &&
    (finish ?? 'STOP') === 'STOP'
  ) {
    return { ...reply, parts: [] };
  }
  if (!finish)
    throw new ModelError(
      all.length > 0 ? 'The reply was cut off.' : 'The reply was empty.',
      'unusable',
    );
  if (hasCalls || (finish === 'STOP' && !isEmpty)) return reply;
  if (/MALFORMED_FUNCTION_CALL|UNEXPECTED_TOOL_CALL/.test(finish)) {
    throw new ModelError(`The model made a malformed call (${why.slice(0, 300)}).`, 'unusable');
  }
  if (!isEmpty) return { ...reply, warning: `The reply ended early (${why}).` };
  if (BLOCKED.test(finish)) throw new ModelError(`Gemini blocked the reply (${why}).`, 'refused');
  throw new ModelError(
    finish === 'STOP' ? 'The reply was empty.' : `The reply was empty (${why}).`,
    'unusable',
    { empty: true },
  );
}

function joinText(parts: Part[]): Part[] {
  const isPlain = (part?: Part): part is { text: string } =>
    part?.text !== undefined && !part.thoughtSignature;
  const joined: Part[] = [];
  for (const part of parts) {
    const last = joined.at(-1);
    if (isPlain(last) && isPlain(part)) last.text += part.text;
    else if (part.thoughtSignature || (part.text !== '' && Object.keys(part).length > 0))
      joined.push({ ...part });
  }
  return joined;
}

function usageOf(chunks: Chunk[]): Usage {
  const last = chunks.findLast((chunk) => chunk.usageMetadata)?.usageMetadata ?? {};
  const {
    promptTokenCount: input = 0,
    candidatesTokenCount: output = 0,
    thoughtsTokenCount: thoughts = 0,
  } = last;
  const total = last.totalTokenCount ?? input + output + thoughts;
  return { input, output, thoughts, cached: last.cachedContentTokenCount ?? 0, total };
}
