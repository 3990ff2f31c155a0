import { ModelError } from '../errors.ts';
import type { CreateVendor } from '../model.ts';
import { createAttempt } from '../wire/attempt.ts';
import { EndpointClient } from '../wire/client.ts';
import { ASSUMED_CONTEXT, describeOr, explainFailure, isImage } from '../wire/profile.ts';
import { makeBody, readReply } from './chat.ts';

/** Ollama allocates memory for the whole context, so a larger one is left to the user to choose. */
const DEFAULT_CONTEXT = 32_768;

/** The answer of /api/show. */
interface ModelInfo {
  /** The parameters of its Modelfile, one on each line. */
  parameters?: string;
  model_info?: Record<string, unknown>;
  capabilities?: string[];
  /** Set for a model that runs in Ollama's cloud. */
  remote_host?: string;
}

export const createOllama: CreateVendor = (endpoint, options) => {
  const client = new EndpointClient(endpoint, options);
  const show = (model: string, signal?: AbortSignal): Promise<ModelInfo> =>
    client.fetchJson('api/show', signal, { model });

  return {
    async open(id, signal) {
      const notPulled = `Ollama does not have ${id}. Get it with \`ollama pull ${id}\`.`;
      const [[description, failure], loadedTokens] = await Promise.all([
        describeOr<ModelInfo>({}, show(id, signal), (error) =>
          isMissing(error) ? { problem: notPulled } : explainFailure(error),
        ),
        askLoadedContext(client, id, signal),
      ]);
      const can = (what: string): boolean => description.capabilities?.includes(what) ?? true;
      const isCloud = !!description.remote_host || /[:-]cloud$/.test(id);
      const isLocal = endpoint.isLocal && !isCloud;
      const attempt = createAttempt(client, {
        path: 'api/chat',
        isJsonLines: true,
        validCallId: /./,
        canRead: (media) => can('vision') && isImage(media),
        optionalFields: ['think'],
        makeBody: (request) => makeBody(id, request),
        translateError: (error) =>
          isMissing(error) ? new ModelError(notPulled, 'final', { status: 404 }) : undefined,
        readReply,
      });
      return {
        ...(can('tools') ? failure : { problem: `${id} cannot call tools. Choose one that can.` }),
        contextTokens: chooseContext(description, loadedTokens, isCloud || endpoint.isHosted),
        isContextAssumed: !description.model_info,
        levels: can('thinking') ? undefined : [],
        isLocal,
        price: isLocal ? { input: 0, output: 0 } : undefined,
        attempt,
      };
    },

    async list(signal) {
      if (!(await client.isSetUp())) return [];
      const { models = [] } = await client.fetchJson<{ models?: (ModelInfo & { name: string })[] }>(
        'api/tags',
        signal,
      );
      const choices = models.map(async ({ name, remote_host, capabilities }) => {
        capabilities ??= (await show(name, signal).catch((): ModelInfo => ({}))).capabilities;
        if (capabilities?.includes('completion') === false) return [];
        const lacksTools = capabilities?.includes('tools') === false;
        const note = lacksTools ? 'cannot call tools' : remote_host && `runs at ${remote_host}`;
        return [{ name, note, isSuggested: !note }];
      });
      return (await Promise.all(choices)).flat();
    },
  };
};

function isMissing(error: unknown): boolean {
  const { status, serverMessage = '' } = error instanceof ModelError ? error.details : {};
  return status === 404 && /^model .* not found/.test(serverMessage);
}

/** The context that `id` is running with, or 0. */
async function askLoadedContext(
  client: EndpointClient,
  id: string,
  signal?: AbortSignal,
): Promise<number> {
  type Running = { models?: { name: string; context_length?: number }[] };
  const { models } = await client.fetchJson<Running>('api/ps', signal).catch((): Running => ({}));
  return models?.find(({ name }) => name === id || name === `${id}:latest`)?.context_length ?? 0;
}

/** Ollama reloads a model whose context changes, so a larger one that is loaded is kept. */
function chooseContext(
  { parameters, model_info: info = {} }: ModelInfo,
  loaded: number,
  isCloud: boolean,
): number {
  const maximum = Number(info[`${String(info['general.architecture'])}.context_length`]);
  if (isCloud) return maximum || ASSUMED_CONTEXT;
  const fromModelfile = Number(/^num_ctx\s+(\d+)/m.exec(parameters ?? '')?.[1]);
  return Math.min(maximum || Infinity, fromModelfile || Math.max(DEFAULT_CONTEXT, loaded));
}
