import type { Endpoint } from '../../config/endpoints.ts';
import { ModelError } from '../errors.ts';
import type { Attempt, ModelRequest } from '../model.ts';
import { createAttempt, type Dialect } from '../wire/attempt.ts';
import type { EndpointClient } from '../wire/client.ts';
import type { ApiRules } from '../wire/portable.ts';
import { asksForResponses, findError, recoverFrom } from './errors.ts';
import { readStoredItems } from './items.ts';
import { readReply, type StreamEvent } from './reply.ts';
import { makeBody, OPTIONAL_FIELDS } from './request.ts';

/** A model sends nothing while it reasons, and xAI asks its clients to wait this long. */
const SILENCE_MS = 900_000;

/** Whether an endpoint is known to have the Responses API. */
export function speaksResponses({ protocol, url }: Endpoint): boolean {
  return protocol === 'responses' || (protocol === 'openai' && url.hostname === 'api.openai.com');
}

export function createDialect(
  client: EndpointClient,
  id: string,
  canRead: ApiRules['canRead'],
): Dialect<StreamEvent> {
  const unsupported = client.unsupported(`${client.endpoint.name}/${id}`);
  const dialect: Dialect<StreamEvent> = {
    path: 'responses',
    id: /^[\w-]{1,64}$/,
    silenceMs: SILENCE_MS,
    canRead,
    optional: OPTIONAL_FIELDS,
    makeBody: (request) => makeBody(id, request, unsupported),
    findError,
    readReply,
  };
  return mapErrors(dialect, (error) => recoverFrom(error, unsupported));
}

/** Uses the Responses API where the server is known to have it or asks for it, and else `chat`. */
export function createOpenAiAttempt<Item>(
  client: EndpointClient,
  id: string,
  chat: Dialect<Item>,
): Attempt {
  const { endpoint } = client;
  const viaResponses = createAttempt(client, createDialect(client, id, chat.canRead));
  if (speaksResponses(endpoint)) return viaResponses;
  const unsupported = client.unsupported(`${endpoint.name}/${id}`);
  const changeOver = (error: ModelError): ModelError => {
    if (endpoint.protocol !== 'openai' || !asksForResponses(error)) return error;
    unsupported.add(chat.path);
    const message = `${error.message} (The Responses API is used from now on.)`;
    return new ModelError(message, 'transient', { waitMs: 0 });
  };
  const viaChat = createAttempt(client, mapErrors(chat, changeOver));
  return (request, context) =>
    unsupported.has(chat.path)
      ? viaResponses(request, context)
      : viaChat(withoutStoredItems(request), context);
}

/** `dialect`, with `map` applied to its errors before `createAttempt` looks into them. */
export function mapErrors<Item>(
  dialect: Dialect<Item>,
  map: (error: ModelError) => Error,
): Dialect<Item> {
  return {
    ...dialect,
    readReply: (items, builder) =>
      dialect.readReply(items, builder).catch((error: unknown) => {
        throw error instanceof ModelError ? map(error) : error;
      }),
  };
}

/** A resumed conversation may hold what the same model said through the Responses API. */
function withoutStoredItems(request: ModelRequest): ModelRequest {
  const messages = request.messages.map(({ role, parts }) => ({
    role,
    parts: parts.filter((part) => readStoredItems(part).length === 0),
  }));
  return { ...request, messages };
}
