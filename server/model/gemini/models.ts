import type { ThinkingConfig, ThinkingLevel } from '@google/genai';

const FLASH = 'gemini-3.8-flash';
export const CONTEXT_TOKENS = 1_048_576;
const PRO = 'gemini-3.1-pro-preview';

/** Gemini CLI's aliases. Its `auto` spends a request on choosing a model, so here it is Flash. */
export const ALIASES = new Map([
  ['flash', FLASH],
  ['pro', PRO],
  ['flash-lite', 'gemini-3.5-flash-lite'],
  ['auto', FLASH],
  ['auto-gemini-3', FLASH],
  ['auto-gemini-2.5', 'gemini-2.5-flash'],
  ['gemini-3-pro-preview', PRO],
]);

/** Whether a model is from before Gemini 3, which nests media in a call's response. */
export function isLegacy(model: string): boolean {
  return /gemini-[12]\./.test(model);
}

export function chooseThinking(model: string): ThinkingConfig | undefined {
  if (model.includes('gemini-2.5')) return { includeThoughts: true, thinkingBudget: 8192 };
  if (isLegacy(model) || !model.includes('gemini')) return undefined;
  return { includeThoughts: true, thinkingLevel: 'HIGH' as ThinkingLevel };
}
