import type { Endpoint } from '../../config/endpoints.ts';
import type { Attempt, ModelRequest } from '../model.ts';
import { createAttempt, type Dialect, retryAtOnce } from '../wire/attempt.ts';
import type { EndpointClient } from '../wire/client.ts';
import type { ApiRules } from '../wire/portable.ts';
import { asksForResponses, findError, translateError } from './errors.ts';
import { readStoredItems } from './items.ts';
import { readReply, type StreamEvent } from './reply.ts';
import { makeBody, OPTIONAL_FIELDS } from './request.ts';

/** A model sends nothing while it reasons, and xAI asks its clients to wait this long. */
const SILENCE_MS = 900_000;

/** Whether an endpoint is known to have the Responses API. */
export function speaksResponses({ protocol, url }: Endpoint): boolean {
  return protocol === 'responses' || (protocol === 'openai' && url.hostname === 'api.openai.com');
}

export function createDialect(id: string, canRead: ApiRules['canRead']): Dialect<StreamEvent> {
  return {
    path: 'responses',
    validCallId: /^[\w-]{1,64}$/,
    silenceMs: SILENCE_MS,
    canRead,
    optionalFields: OPTIONAL_FIELDS,
    makeBody: (request, unsupported) => makeBody(id, request, unsupported),
    findError,
    translateError,
    readReply,
  };
}

/** Uses the Responses API where the server is known to have it or asks for it, and else `chat`. */
export function createOpenAiAttempt<Item>(
  client: EndpointClient,
  id: string,
  chat: Dialect<Item>,
): Attempt {
  const { endpoint } = client;
  const viaResponses = createAttempt(client, createDialect(id, chat.canRead));
  if (speaksResponses(endpoint)) return viaResponses;
  const viaChat = createAttempt(client, {
    ...chat,
    translateError(error, unsupported) {
      if (endpoint.protocol !== 'openai' || !asksForResponses(error)) return undefined;
      unsupported.add(chat.path);
      return retryAtOnce(error, ' (The Responses API is used from now on.)');
    },
  });
  return (request, context) =>
    client.unsupported(request.model.name).has(chat.path)
      ? viaResponses(request, context)
      : viaChat(withoutStoredItems(request), context);
}

/** A resumed conversation may hold what the same model said through the Responses API. */
function withoutStoredItems(request: ModelRequest): ModelRequest {
  const messages = request.messages.map(({ role, parts }) => ({
    role,
    parts: parts.filter((part) => readStoredItems(part).length === 0),
  }));
  return { ...request, messages };
}
