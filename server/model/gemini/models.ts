import type { ThinkingConfig, ThinkingLevel as GoogleLevel } from '@google/genai';
import type { ThinkingLevel } from '../../config/schema.ts';

const FLASH = 'gemini-3.8-flash';
const FLASH_LITE = 'gemini-3.5-flash-lite';
const PRO = 'gemini-3.1-pro-preview';
const HYDROGEN = 'gemini-4-hydrogen';

/** In the order in which they are offered, those with a free tier first. Each has its own limit. */
export const SUGGESTED_MODELS = [FLASH, FLASH_LITE, HYDROGEN, PRO];
export const USUAL_MODELS = [
  ...SUGGESTED_MODELS,
  'gemini-4-neon',
  'gemini-4-carbon',
  'gemini-4-argon',
];

/** Gemini CLI's aliases. Its `auto` spends a request on choosing a model, so here it is Flash. */
const ALIASES = new Map([
  ['flash', FLASH],
  ['pro', PRO],
  ['flash-lite', FLASH_LITE],
  ['auto', FLASH],
  ['auto-gemini-3', FLASH],
  ['auto-gemini-2.5', FLASH],
  ['gemini-3-pro-preview', PRO],
]);

/** Tokens of thinking for each level. Gemini 2.5 takes these, and no level. */
const BUDGETS = { off: 0, low: 1024, medium: 4096, high: 8192, xhigh: 8192 };

export function expandAlias(name: string): string {
  return ALIASES.get(name.toLowerCase()) ?? name;
}

export function assumeContext(model: string): number {
  return model.includes('gemma-4') ? 256_000 : 1_048_576;
}

/** Whether a model predates Gemini 3, which brought thinking levels and media in tool results. */
export function isLegacy(model: string): boolean {
  return /gemini-[12]\./.test(model);
}

export function listLevels(model: string): ThinkingLevel[] {
  if (model.includes('gemini-2.5-flash')) return ['off', 'low', 'medium', 'high'];
  if (/gemini-4-(hydrogen|neon)/.test(model)) return ['low', 'medium', 'high', 'xhigh'];
  return /gemini-(?!1\.|2\.0)/.test(model) ? ['low', 'medium', 'high'] : [];
}

export function chooseThinking(model: string, level?: ThinkingLevel): ThinkingConfig | undefined {
  if (listLevels(model).length === 0) return undefined;
  // Vertex AI refuses `includeThoughts` with thinking off, which is 2.5 Flash-Lite's default.
  if (!level) return model.includes('2.5-flash-lite') ? undefined : { includeThoughts: true };
  return isLegacy(model)
    ? { includeThoughts: level !== 'off', thinkingBudget: BUDGETS[level] }
    : { includeThoughts: true, thinkingLevel: level.toUpperCase() as GoogleLevel };
}
