import { errorMessage } from '../../../base/errors.ts';
import { lazy } from '../../../base/lazy.ts';
import type { Environment } from '../../../base/paths.ts';
import type { Settings } from '../../config/schema.ts';
import type { ListedModel, ModelProfile, Vendor } from '../model.ts';
import { type Client, connect } from './client.ts';
import { findCredentials, usesVertex } from './credentials.ts';
import { assumeContext, isLegacy, listLevels, SUGGESTED_MODELS, USUAL_MODELS } from './models.ts';
import { stream } from './stream.ts';

const METADATA_MS = 5000;
const OTHER_VENDORS_NAME =
  /[/:]|^(o?llama|open|anthropic|claude|gpt|o\d|qwen|deepseek|\w*stral|phi|glm|kimi|grok)/i;
const NOT_FOR_CODE = /-(tts|image|audio|live|embedding|robotics|computer-use)\b/;

/** Connects on the first request, so that commands which ask no model work without a key. */
export function createGemini(env: Environment, settings: Settings): Vendor {
  const client = lazy(() => connect(env, settings));
  const checkCredentials = (): Pick<ModelProfile, 'problem' | 'credentialsError'> => {
    try {
      findCredentials(env, settings.security?.auth);
      return {};
    } catch (error) {
      return { problem: errorMessage(error), credentialsError: error as Error };
    }
  };
  const askContext = async (model: string, signal?: AbortSignal): Promise<number | undefined> => {
    const { models } = await client();
    const { inputTokenLimit } = await models.get({
      model,
      config: { abortSignal: limitWait(signal) },
    });
    return inputTokenLimit;
  };
  return {
    open: async (id) => ({
      ...checkCredentials(),
      contextTokens: assumeContext(id),
      isContextAssumed: true,
      // Asking now would delay the first request by a round trip.
      askContext: (signal) => askContext(id, signal).catch(() => undefined),
      levels: listLevels(id),
      isCacheable: true,
      hasTextOnlyResults: isLegacy(id),
      attempt: async (request, context) => stream(await client(), request, context),
    }),
    async list(signal) {
      if (checkCredentials().credentialsError) return [];
      const usual = USUAL_MODELS.map((name) => ({
        name,
        isSuggested: SUGGESTED_MODELS.includes(name),
      }));
      // Vertex AI lists no models for a key, and a gateway may list none.
      const listed = await listModels(await client(), signal).catch(() => []);
      if (listed.length === 0) return usual;
      const others = listed.filter(({ name }) => !USUAL_MODELS.includes(name));
      return [...usual.filter((one) => listed.some(({ name }) => name === one.name)), ...others];
    },
  };
}

/** False for a name that is clearly another vendor's. A gateway or Vertex AI may serve any name. */
export function isGeminiName(name: string, env: Environment, settings: Settings): boolean {
  const isElsewhere = usesVertex(env, settings.security?.auth) || !!env.GOOGLE_GEMINI_BASE_URL;
  return isElsewhere || /^(tuned)?models\//i.test(name) || !OTHER_VENDORS_NAME.test(name);
}

function limitWait(signal?: AbortSignal): AbortSignal {
  return AbortSignal.any([AbortSignal.timeout(METADATA_MS), ...(signal ? [signal] : [])]);
}

async function listModels({ models }: Client, signal?: AbortSignal): Promise<ListedModel[]> {
  const { page } = await models.list({
    config: { pageSize: 1000, abortSignal: limitWait(signal) },
  });
  return page
    .filter(({ supportedActions }) => supportedActions?.includes('generateContent'))
    .map(({ name = '' }) => ({ name: name.replace(/^models\//, '') }))
    .filter(({ name }) => /^gem(ini|ma)-/.test(name) && !NOT_FOR_CODE.test(name));
}
