import { isPortableInToolResult } from '../messages.ts';
import type { CreateVendor } from '../model.ts';
import { createAttempt } from '../wire/attempt.ts';
import { Server } from '../wire/server.ts';
import { ASSUMED_CONTEXT, isImage, readFailure } from '../wire/profile.ts';
import { readReply } from './reply.ts';
import { listLevels, makeBody, type ModelInfo, OPTIONAL_FIELDS } from './request.ts';

/** No Claude has less. */
const CLAUDE_CONTEXT = 200_000;

export const createVendor: CreateVendor = (endpoint, options) => {
  const server = new Server(endpoint, options, (key) => ({
    'anthropic-version': '2023-06-01',
    ...(key && { 'x-api-key': key }),
  }));
  return {
    async open(id, signal) {
      let failure: ReturnType<typeof readFailure> | undefined;
      const info = await server
        .ask<ModelInfo>(`v1/models/${encodeURIComponent(id)}`, signal)
        .catch((error: unknown): ModelInfo => {
          failure = readFailure(error);
          return {};
        });
      const told = info.max_input_tokens;
      return {
        ...failure,
        contextTokens: told || (id.includes('claude') ? CLAUDE_CONTEXT : ASSUMED_CONTEXT),
        isContextAssumed: !told,
        levels: listLevels(info),
        isCacheable: !failure,
        isLocal: endpoint.isLocal,
        allowsInToolResult: isPortableInToolResult,
        attempt: createAttempt(server, {
          path: 'v1/messages',
          id: /^[\w-]+$/,
          canRead: (media) => isImage(media) || media.mimeType === 'application/pdf',
          optional: OPTIONAL_FIELDS,
          makeBody: (request) => makeBody(id, request, info),
          readReply,
        }),
      };
    },

    async list(signal) {
      if (!(await server.isSetUp())) return [];
      const { data = [] } = await server.ask<{ data?: { id: string }[] }>(
        'v1/models?limit=1000',
        signal,
      );
      const hasSonnet = data.some(({ id }) => id.includes('sonnet'));
      return data.map(({ id }) => ({ name: id, isSuggested: !hasSonnet || id.includes('sonnet') }));
    },
  };
};
