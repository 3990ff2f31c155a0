import type { Price } from '../../config/schema.ts';
import type { Media } from '../messages.ts';
import type { ListedModel, CreateVendor } from '../model.ts';
import { createOpenAiAttempt } from '../responses/attempt.ts';
import { EndpointClient } from '../wire/client.ts';
import { ASSUMED_CONTEXT, describeOr, isImage } from '../wire/profile.ts';
import { readReply } from './reply.ts';
import { makeBody, OPTIONAL_FIELDS } from './request.ts';

/** OpenAI gives no context sizes, so they go by a model's name. GPT-5's counts input only. */
const CONTEXT_BY_NAME: [RegExp, number][] = [
  [/^gpt-([6-9]|[1-2]\d)\b/, 1_050_000],
  [/^gpt-5\b(?!.*chat)/, 272_000],
  [/^gpt-4\.1\b/, 1_047_576],
  [/^o[34]\b/, 200_000],
];
/** The smallest context among OpenAI's other models that call tools. */
const HOSTED_CONTEXT = 128_000;
const NOT_FOR_CHAT = /embed|whisper|tts|dall-e|moderation|audio|realtime|transcribe|image|sora/;
/** Which of a vendor's many models to offer first. */
const FAVOURITE = /^(gpt-[\d.]+(-sol)?|anthropic\/claude-sonnet-[\d.]+)$/;

/** An entry of /v1/models. Only `id` is standard: each server has some of the rest. */
interface ModelEntry {
  id: string;
  created?: number;
  context_length?: number;
  context_window?: number;
  max_model_len?: number;
  max_context_length?: number;
  input_modalities?: string[];
  capabilities?: { vision?: boolean; function_calling?: boolean };
  aliases?: string[];
  /** OpenRouter's: US dollars a token, or -1 if that depends on the request. */
  pricing?: Record<string, string | undefined>;
  supported_parameters?: string[];
  architecture?: { input_modalities?: string[] };
}

interface Capabilities {
  contextTokens?: number;
  canSee?: boolean;
  canCallTools?: boolean;
  /** Whether its chat template leaves the model's own calls out of the history. */
  dropsCalls?: boolean;
}

export const createOpenAi: CreateVendor = (endpoint, options) => {
  const client = new EndpointClient(endpoint, options);
  const { isHosted, isLocal } = endpoint;
  const listAll = async (signal?: AbortSignal): Promise<ModelEntry[]> => {
    const { data } = await client.fetchJson<{ data?: ModelEntry[] }>('models', signal);
    return Array.isArray(data) ? data.filter((one) => typeof one?.id === 'string') : [];
  };

  return {
    async open(id, signal) {
      const [all, failure] = await describeOr([], listAll(signal));
      // OpenRouter takes suffixes, such as :nitro, that it does not list.
      const entry = [id, id.replace(/:\w+$/, '')].flatMap((name) =>
        all.filter((one) => one.id === name || one.aliases?.includes(name)),
      )[0];
      const listed = entry ? readCapabilities(entry) : {};
      const mayTellMore = !listed.contextTokens && !isHosted && !failure?.problem;
      const more = mayTellMore ? await describeSelfHosted(client, id, signal) : {};
      const contextTokens = listed.contextTokens || more.contextTokens;
      const { canSee = more.canSee ?? true, canCallTools = true } = listed;
      const canRead = (media: Media): boolean =>
        isImage(media) ? canSee : isHosted && media.mimeType === 'application/pdf';
      return {
        warning: all[0] && !entry ? `Its server lists no model ${id}.` : undefined,
        ...(canCallTools ? failure : { problem: `${id} cannot call tools. Choose one that can.` }),
        contextTokens:
          contextTokens ??
          CONTEXT_BY_NAME.find(([name]) => name.test(id))?.[1] ??
          (isHosted ? HOSTED_CONTEXT : ASSUMED_CONTEXT),
        price: endpoint.protocol === 'openrouter' ? readPrice(entry) : undefined,
        isContextAssumed: !contextTokens,
        isCacheable: isHosted && all.length > 0,
        isLocal,
        attempt: createOpenAiAttempt(client, id, {
          path: 'chat/completions',
          validCallId: /./,
          canRead,
          optionalFields: OPTIONAL_FIELDS,
          makeBody: (request) => makeBody(id, request, { ...endpoint, ...more }),
          readReply,
        }),
      };
    },

    async list(signal) {
      if (!(await client.isSetUp())) return [];
      const all = (await listAll(signal))
        .filter(({ id }) => !NOT_FOR_CHAT.test(id))
        .toSorted((a, b) => (b.created ?? 0) - (a.created ?? 0));
      const hasFavourite = all.some(({ id }) => FAVOURITE.test(id));
      return all.map((entry): ListedModel => {
        const note =
          readCapabilities(entry).canCallTools === false ? 'cannot call tools' : undefined;
        return {
          name: entry.id,
          note,
          isSuggested: hasFavourite ? FAVOURITE.test(entry.id) : !note,
        };
      });
    },
  };
};

function readCapabilities(entry: ModelEntry): Capabilities {
  return {
    contextTokens:
      entry.context_length ??
      entry.max_model_len ??
      entry.context_window ??
      entry.max_context_length,
    canSee:
      (entry.architecture?.input_modalities ?? entry.input_modalities)?.includes('image') ??
      entry.capabilities?.vision,
    canCallTools:
      entry.supported_parameters?.includes('tools') ?? entry.capabilities?.function_calling,
  };
}

function readPrice(entry?: ModelEntry): Price | undefined {
  const [input, output, cached, cacheWrite] = [
    'prompt',
    'completion',
    'input_cache_read',
    'input_cache_write',
  ]
    .map((field) => Number(entry?.pricing?.[field]) * 1e6)
    .map((rate) => (rate >= 0 ? rate : undefined));
  return input === undefined || output === undefined
    ? undefined
    : { input, output, cached, cacheWrite };
}

/** llama.cpp and LM Studio give a model's context only through routes of their own, outside /v1. */
async function describeSelfHosted(
  client: EndpointClient,
  id: string,
  signal?: AbortSignal,
): Promise<Capabilities> {
  type Props = {
    default_generation_settings?: { n_ctx?: number };
    modalities?: { vision?: boolean };
    chat_template_caps?: { supports_tool_calls?: boolean };
  };
  type Studio = {
    models?: { loaded_instances?: { id: string; config?: { context_length?: number } }[] }[];
  };
  const [props, studio] = await Promise.all([
    client
      .fetchJson<Props>(`../props?model=${encodeURIComponent(id)}`, signal)
      .catch((): Props => ({})),
    client.fetchJson<Studio>('../api/v1/models', signal).catch((): Studio => ({})),
  ]);
  const loaded = [studio.models ?? []].flat().flatMap((one) => one.loaded_instances ?? []);
  return {
    contextTokens:
      props.default_generation_settings?.n_ctx ||
      loaded.find((one) => one.id === id)?.config?.context_length,
    canSee: props.modalities?.vision,
    dropsCalls: props.chat_template_caps?.supports_tool_calls === false,
  };
}
