import type { Vendor } from '../model.ts';
import { connect } from './client.ts';
import { shapeHistory } from './history.ts';
import { ALIASES, CONTEXT_TOKENS, isLegacy } from './models.ts';
import { stream } from './stream.ts';

const NESTABLE = /^(image\/(png|jpeg|webp)|application\/pdf|text\/plain)$/;

export const gemini: Vendor = {
  findModel(given) {
    const name = ALIASES.get(given.toLowerCase()) ?? given;
    return {
      name,
      vendor: gemini,
      contextTokens: CONTEXT_TOKENS,
      canNest: ({ mimeType }) => !isLegacy(name) && NESTABLE.test(mimeType),
    };
  },
  shapeHistory,
  async connect(env, settings) {
    const client = await connect(env, settings);
    return (request, context) => stream(client, request, context);
  },
};
