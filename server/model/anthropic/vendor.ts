import type { CreateVendor } from '../model.ts';
import { createAttempt } from '../wire/attempt.ts';
import { EndpointClient } from '../wire/client.ts';
import { measureLongerSide } from '../wire/large-media.ts';
import { ASSUMED_CONTEXT, describeOr, isImage, isImageOrPdf } from '../wire/profile.ts';
import { readReply } from './reply.ts';
import { listLevels, makeBody, type ModelInfo, OPTIONAL_FIELDS } from './request.ts';

/** The smallest context that a Claude model has. */
const CLAUDE_CONTEXT = 200_000;
/** Bedrock, Google Cloud and requests with many images have lower limits, named in their errors. */
const IMAGE = { mostBase64: 10 * 2 ** 20, mostPixels: 8000 };

export const createAnthropic: CreateVendor = (endpoint, options) => {
  const client = new EndpointClient(endpoint, options, (key) => ({
    'anthropic-version': '2023-06-01',
    ...(key && { 'x-api-key': key }),
  }));
  return {
    async open(id, signal) {
      const path = `v1/models/${encodeURIComponent(id)}`;
      const [info, failure] = await describeOr<ModelInfo>({}, client.fetchJson(path, signal));
      const contextTokens = info.max_input_tokens;
      return {
        ...failure,
        contextTokens: contextTokens || (id.includes('claude') ? CLAUDE_CONTEXT : ASSUMED_CONTEXT),
        isContextAssumed: !contextTokens,
        levels: listLevels(info),
        isCacheable: !failure,
        isLocal: endpoint.isLocal,
        attempt: createAttempt(client, {
          path: 'v1/messages',
          validCallId: /^[\w-]+$/,
          canRead: isImageOrPdf,
          isTooLarge: (media) =>
            isImage(media) &&
            (media.data.length > IMAGE.mostBase64 || measureLongerSide(media) > IMAGE.mostPixels),
          optionalFields: OPTIONAL_FIELDS,
          makeBody: (request) => makeBody(id, request, info),
          readReply,
        }),
      };
    },

    async list(signal) {
      if (!(await client.isSetUp())) return [];
      const { data = [] } = await client.fetchJson<{ data?: { id: string }[] }>(
        'v1/models?limit=1000',
        signal,
      );
      const hasSonnet = data.some(({ id }) => id.includes('sonnet'));
      return data.map(({ id }) => ({ name: id, isSuggested: !hasSonnet || id.includes('sonnet') }));
    },
  };
};
