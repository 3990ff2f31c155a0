import { isPortableInToolResult, type Media } from '../messages.ts';
import type { ListedModel, CreateVendor } from '../model.ts';
import { createAttempt } from '../wire/attempt.ts';
import { Server } from '../wire/server.ts';
import { ASSUMED_CONTEXT, isImage, readFailure } from '../wire/profile.ts';
import { readReply } from './reply.ts';
import { makeBody, OPTIONAL_FIELDS } from './request.ts';

/** OpenAI does not tell. None of its models that call tools has less. */
const HOSTED_CONTEXT = 128_000;
const NOT_FOR_CHAT = /embed|whisper|tts|dall-e|moderation|audio|realtime|transcribe|image|sora/;
/** Which of a vendor's many models to offer first. */
const FAVOURITE = /^(gpt-[\d.]+|anthropic\/claude-sonnet-[\d.]+)$/;

/** An entry of /v1/models. Beyond `id`, each field is one server's own. */
interface Listed {
  id: string;
  created?: number;
  context_length?: number;
  context_window?: number;
  max_model_len?: number;
  supported_parameters?: string[];
  architecture?: { input_modalities?: string[] };
}

interface Described {
  contextTokens?: number;
  canSee?: boolean;
  canCallTools?: boolean;
}

export const createVendor: CreateVendor = (endpoint, options) => {
  const server = new Server(endpoint, options);
  const { isHosted, isLocal } = endpoint;
  const listAll = async (signal?: AbortSignal): Promise<Listed[]> => {
    const { data } = await server.ask<{ data?: Listed[] }>('models', signal);
    return Array.isArray(data) ? data.filter((one) => typeof one?.id === 'string') : [];
  };

  return {
    async open(id, signal) {
      let failure: ReturnType<typeof readFailure> | undefined;
      const all = await listAll(signal).catch((error: unknown) => {
        failure = readFailure(error);
        return [];
      });
      // OpenRouter takes suffixes, such as :nitro, that it does not list.
      const entry = [id, id.replace(/:\w+$/, '')].flatMap((name) =>
        all.filter((one) => one.id === name),
      )[0];
      const listed = entry ? describeListed(entry) : {};
      const mayTellMore = !listed.contextTokens && !isHosted && !failure?.problem;
      const described = mayTellMore ? await askOwnApis(server, id, signal) : listed;
      const { contextTokens, canSee = true, canCallTools = true } = described;
      const canRead = (media: Media): boolean =>
        isImage(media) ? canSee : isHosted && media.mimeType === 'application/pdf';
      return {
        warning: all[0] && !entry ? `Its server lists no model ${id}.` : undefined,
        ...(canCallTools ? failure : { problem: `${id} cannot call tools. Choose one that can.` }),
        contextTokens: contextTokens ?? (isHosted ? HOSTED_CONTEXT : ASSUMED_CONTEXT),
        isContextAssumed: !contextTokens,
        isCacheable: isHosted && all.length > 0,
        isLocal,
        allowsInToolResult: isPortableInToolResult,
        attempt: createAttempt(server, {
          path: 'chat/completions',
          id: endpoint.url.hostname === 'api.openai.com' ? /^.{1,40}$/ : /./,
          canRead,
          optional: OPTIONAL_FIELDS,
          makeBody: (request) => makeBody(id, request, endpoint),
          readReply,
        }),
      };
    },

    async list(signal) {
      if (!(await server.isSetUp())) return [];
      const all = (await listAll(signal))
        .filter(({ id }) => !NOT_FOR_CHAT.test(id))
        .toSorted((a, b) => (b.created ?? 0) - (a.created ?? 0));
      const hasFavourite = all.some(({ id }) => FAVOURITE.test(id));
      return all.map((entry): ListedModel => {
        const note = describeListed(entry).canCallTools === false ? 'cannot call tools' : undefined;
        return {
          name: entry.id,
          note,
          isSuggested: hasFavourite ? FAVOURITE.test(entry.id) : !note,
        };
      });
    },
  };
};

function describeListed(entry: Listed): Described {
  return {
    contextTokens: entry.context_length ?? entry.max_model_len ?? entry.context_window,
    canSee: entry.architecture?.input_modalities?.includes('image'),
    canCallTools: entry.supported_parameters?.includes('tools'),
  };
}

/** What llama.cpp and LM Studio tell only through APIs of their own, beside /v1. */
async function askOwnApis(server: Server, id: string, signal?: AbortSignal): Promise<Described> {
  type Props = {
    default_generation_settings?: { n_ctx?: number };
    modalities?: { vision?: boolean };
  };
  type Studio = {
    models?: { loaded_instances?: { id: string; config?: { context_length?: number } }[] }[];
  };
  const [props, studio] = await Promise.all([
    server.ask<Props>(`../props?model=${encodeURIComponent(id)}`, signal).catch((): Props => ({})),
    server.ask<Studio>('../api/v1/models', signal).catch((): Studio => ({})),
  ]);
  const loaded = [studio.models ?? []].flat().flatMap((one) => one.loaded_instances ?? []);
  return {
    contextTokens:
      props.default_generation_settings?.n_ctx ||
      loaded.find((one) => one.id === id)?.config?.context_length,
    canSee: props.modalities?.vision,
  };
}
