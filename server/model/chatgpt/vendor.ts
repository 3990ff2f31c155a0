import type { Endpoint } from '../../config/endpoints.ts';
import { ModelError } from '../errors.ts';
import type { Vendor, VendorOptions } from '../model.ts';
import { createDialect } from '../responses/attempt.ts';
import { createAttempt } from '../wire/attempt.ts';
import { EndpointClient } from '../wire/client.ts';
import { describeOr, isImageOrPdf } from '../wire/profile.ts';
import { getAccessToken, SIGN_IN_AGAIN } from './tokens.ts';

/** For a model whose entry gives no size. */
const ASSUMED_CONTEXT = 272_000;
const NAMESPACE = 'agent';

interface ModelEntry {
  slug: string;
  visibility?: string;
  context_window?: number;
}

/** OpenAI, paid for by the ChatGPT plan whose tokens are in `file`. */
export function createChatGpt(endpoint: Endpoint, options: VendorOptions, file: string): Vendor {
  const getToken = (refused?: string): Promise<string> =>
    getAccessToken(file, options.env, refused);
  const client = new EndpointClient(endpoint, { ...options, getToken });
  const listAll = async (signal?: AbortSignal): Promise<ModelEntry[]> => {
    const { models } = await client
      .fetchJson<{ models?: ModelEntry[] }>('models', signal)
      .catch((error: unknown) => {
        throw (error instanceof ModelError && explain(error)) || error;
      });
    return Array.isArray(models) ? models.filter((one) => typeof one?.slug === 'string') : [];
  };

  return {
    async open(id, signal) {
      const [all, failure] = await describeOr([], listAll(signal));
      const entry = all.find(({ slug }) => slug === id);
      const dialect = createDialect(id, isImageOrPdf);
      return {
        warning: all[0] && !entry ? `Your plan lists no model ${id}.` : undefined,
        ...failure,
        contextTokens: entry?.context_window ?? ASSUMED_CONTEXT,
        isContextAssumed: !entry?.context_window,
        isCacheable: all.length > 0,
        isOnPlan: true,
        attempt: createAttempt(client, {
          ...dialect,
          makeBody: (request, unsupported) => fitToPlan(dialect.makeBody(request, unsupported)),
          translateError: (error, unsupported) =>
            dialect.translateError?.(error, unsupported) ?? explain(error),
        }),
      };
    },

    async list(signal) {
      return (await listAll(signal))
        .filter(({ visibility }) => visibility === 'list')
        .map(({ slug }) => ({ name: slug, note: 'ChatGPT plan', isSuggested: true }));
    },
  };
}

/** A plan takes no sampling settings and no limit on output, and functions only in a namespace. */
function fitToPlan(body: Record<string, unknown>): Record<string, unknown> {
  const { tools, input } = body as { tools?: object[]; input: { type?: string }[] };
  const description = "The tools that work on the user's project.";
  return {
    ...body,
    max_output_tokens: undefined,
    temperature: undefined,
    top_p: undefined,
    tools: tools && [{ type: 'namespace', name: NAMESPACE, description, tools }],
    input: input.map((item) =>
      item.type === 'function_call' ? { ...item, namespace: NAMESPACE } : item,
    ),
  };
}

/** Replaces the advice that is meant for an API key. */
function explain(error: ModelError): ModelError | undefined {
  const { status, code = '', serverMessage } = error.details;
  if (code.endsWith('usage_limit_exceeded')) {
    const summary = "Your ChatGPT plan's limit is used up.";
    const message = `${summary} See https://chatgpt.com/settings/usage.`;
    return new ModelError(message, 'quota', { status, summary });
  }
  if (status !== 401 && !code.endsWith('user_not_eligible')) return undefined;
  const message = `OpenAI refuses your ChatGPT plan: ${serverMessage} ${SIGN_IN_AGAIN}`;
  return new ModelError(message, 'final', { status, isAuth: true });
}
