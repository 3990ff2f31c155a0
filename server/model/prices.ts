// What a request costs. Of the vendors, only OpenRouter tells that through its API.
import type { Price } from '../config/schema.ts';
import type { Model, Usage } from './model.ts';

/** In US dollars for a million tokens. */
type Rates = [input: number, output: number, cached: number, cacheWrite?: number];
/** The usual rates, and those of a request whose input is above a number of tokens. */
type ListPrice = [usual: Rates, long?: [above: number, rates: Rates]];

/** Gemini 3.8 Flash costs half until then. */
const FLASH_OFFER_ENDS = Date.UTC(2027, 0, 1);

/** List prices of December 2026. Names must match whole, since a newer model's price may differ. */
const LIST_PRICES: Record<string, ListPrice> = {
  'gemini-2.5-flash': [[0.3, 2.5, 0.03]],
  'gemini-2.5-flash-lite': [[0.1, 0.4, 0.01]],
  'gemini-3.1-pro-preview': [
    [2, 12, 0.2],
    [200_000, [4, 18, 0.4]],
  ],
  'gemini-3.5-flash': [[1.5, 9, 0.15]],
  'gemini-3.5-flash-lite': [[0.3, 2.5, 0.03]],
  'gemini-3.8-flash': [Date.now() < FLASH_OFFER_ENDS ? [0.75, 3.75, 0.075] : [1.5, 7.5, 0.15]],
  'gemini-4-hydrogen': [[1.5, 7.5, 0.075]],
  'gemini-4-neon': [[3, 15, 0.15]],
  'gemini-4-carbon': [[4, 20, 0.2]],
  'gemini-4-argon': [[4, 20, 0.2]],
  'anthropic/claude-fable-5': [[10, 50, 1, 12.5]],
  'anthropic/claude-fable-5-1': [[10, 50, 0.25, 12.5]],
  'anthropic/claude-fable-5-2': [[8, 40, 0.2, 10]],
  'anthropic/claude-haiku-4-5': [[1, 5, 0.1, 1.25]],
  'anthropic/claude-haiku-5-5': [
    [0.1, 0.5, 0.01, 0.125],
    [100_000, [0.5, 2.5, 0.05, 0.625]],
  ],
  'anthropic/claude-opus-4-8': [[5, 25, 0.5, 6.25]],
  'anthropic/claude-opus-5': [[5, 25, 0.5, 6.25]],
  'anthropic/claude-opus-5-5': [[4, 20, 0.2, 5]],
  'anthropic/claude-sonnet-4-6': [[3, 15, 0.3, 3.75]],
  'anthropic/claude-sonnet-5': [[2, 10, 0.2, 2.5]],
  'anthropic/claude-sonnet-5-5': [[2, 10, 0.1, 2.5]],
  'openai/gpt-5.4': openAi([2.5, 15, 0.25]),
  'openai/gpt-5.4-mini': [[0.75, 4.5, 0.075]],
  'openai/gpt-5.5': openAi([5, 30, 0.5]),
  'openai/gpt-5.6-luna': openAi([0.2, 1.2, 0.02, 0.25]),
  'openai/gpt-5.6-terra': openAi([2, 12, 0.2, 2.5]),
  'openai/gpt-5.6-sol': openAi([4, 20, 0.4, 5]),
  'openai/gpt-6-luna': openAi([0.1, 0.5, 0.01, 0.125]),
  'openai/gpt-6-sol': openAi([2, 10, 0.2, 2.5]),
  'openai/gpt-6-astra': openAi([10, 50, 1, 12.5]),
  'openai/gpt-6.1-terra': openAi([1, 5, 0.05, 1.25]),
  'openai/gpt-6.1-sol': openAi([2, 10, 0.1, 2.5]),
  'openai/gpt-6.2-sol': openAi([2, 10, 0.1, 2.5]),
  'openai/gpt-6.2-astra': openAi([8, 40, 0.4, 10]),
  'openai/gpt-6.3-astra': openAi([8, 40, 0.4, 10]),
};

/** In US dollars, or undefined if that is not known. `chosen` is the price in the user's settings. */
export function computeCost(model: Model, usage: Usage, chosen?: Price): number | undefined {
  if (model.isOnPlan) return undefined;
  if (!chosen && usage.cost !== undefined) return usage.cost;
  const price = chosen ?? model.price ?? findListPrice(model.name, usage.input);
  if (!price) return undefined;
  const { input, output, thoughts, cached, cacheWrites = 0 } = usage;
  const millionths =
    (input - cached - cacheWrites) * price.input +
    cached * (price.cached ?? price.input) +
    cacheWrites * (price.cacheWrite ?? price.input) +
    (output + thoughts) * price.output;
  return millionths / 1e6;
}

function findListPrice(name: string, inputTokens: number): Price | undefined {
  const undated = name.replace(/^models\/|-\d{4}-?\d\d-?\d\d$/g, '');
  const listed = Object.hasOwn(LIST_PRICES, undated) && LIST_PRICES[undated];
  if (!listed) return undefined;
  const [usual, long] = listed;
  const [input, output, cached, cacheWrite] = long && inputTokens > long[0] ? long[1] : usual;
  return { input, output, cached, cacheWrite };
}

/** Above 272,000 tokens, OpenAI's input costs twice as much, and its output half as much again. */
function openAi(usual: Rates): ListPrice {
  const [input, output, cached, cacheWrite = input] = usual;
  return [usual, [272_000, [input * 2, output * 1.5, cached * 2, cacheWrite * 2]]];
}
