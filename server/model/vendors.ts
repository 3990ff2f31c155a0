// Every vendor but Google. A session that uses only Gemini never loads this.
import type { Protocol } from '../config/schema.ts';
import { createAnthropic } from './anthropic/vendor.ts';
import type { CreateVendor } from './model.ts';
import { createOllama } from './ollama/vendor.ts';
import { createOpenAi } from './openai/vendor.ts';

export { createChatGpt } from './chatgpt/vendor.ts';

export const VENDORS: Record<Protocol, CreateVendor> = {
  ollama: createOllama,
  anthropic: createAnthropic,
  openai: createOpenAi,
  openrouter: createOpenAi,
  responses: createOpenAi,
};
