import { ModelError } from '../errors.ts';
import { isPortableInToolResult } from '../messages.ts';
import type { Attempt, CreateVendor } from '../model.ts';
import { createAttempt } from '../wire/attempt.ts';
import { Server } from '../wire/server.ts';
import { ASSUMED_CONTEXT, isImage, readFailure } from '../wire/profile.ts';
import { makeBody, readReply } from './chat.ts';

/** A context takes memory, so no more is asked for unless the user has chosen more. */
const USUAL_CONTEXT = 32_768;

interface Shown {
  /** The Modelfile's, a line each. */
  parameters?: string;
  model_info?: Record<string, unknown>;
  capabilities?: string[];
  /** Set for a model that runs in Ollama's cloud. */
  remote_host?: string;
}

export const createVendor: CreateVendor = (endpoint, options) => {
  const server = new Server(endpoint, options);
  const show = (model: string, signal?: AbortSignal): Promise<Shown> =>
    server.ask('api/show', signal, { model });

  return {
    async open(id, signal) {
      const notPulled = `Ollama does not have ${id}. Get it with \`ollama pull ${id}\`.`;
      let failure: ReturnType<typeof readFailure> | undefined;
      const [shown, loadedTokens] = await Promise.all([
        show(id, signal).catch((error: unknown): Shown => {
          failure = isMissing(error) ? { problem: notPulled } : readFailure(error);
          return {};
        }),
        countLoaded(server, id, signal),
      ]);
      const can = (what: string): boolean => shown.capabilities?.includes(what) ?? true;
      const isCloud = !!shown.remote_host || /[:-]cloud$/.test(id);
      const chat = createAttempt(server, {
        path: 'api/chat',
        inLines: true,
        id: /./,
        canRead: (media) => can('vision') && isImage(media),
        optional: ['think'],
        makeBody: (request) => makeBody(id, request),
        readReply,
      });
      const attempt: Attempt = (request, context) =>
        chat(request, context).catch((error: unknown) => {
          throw isMissing(error) ? new ModelError(notPulled, 'final', { status: 404 }) : error;
        });
      return {
        ...(can('tools') ? failure : { problem: `${id} cannot call tools. Choose one that can.` }),
        contextTokens: chooseContext(shown, loadedTokens, isCloud || endpoint.isHosted),
        isContextAssumed: !shown.model_info,
        levels: can('thinking') ? undefined : [],
        isLocal: endpoint.isLocal && !isCloud,
        allowsInToolResult: isPortableInToolResult,
        attempt,
      };
    },

    async list(signal) {
      if (!(await server.isSetUp())) return [];
      const { models = [] } = await server.ask<{ models?: (Shown & { name: string })[] }>(
        'api/tags',
        signal,
      );
      const choices = models.map(async ({ name, remote_host, capabilities }) => {
        capabilities ??= (await show(name, signal).catch((): Shown => ({}))).capabilities;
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
  return error instanceof ModelError && /error 404: model .* not found/.test(error.message);
}

/** The context that `id` is running with, or 0. */
async function countLoaded(server: Server, id: string, signal?: AbortSignal): Promise<number> {
  type Running = { models?: { name: string; context_length?: number }[] };
  const { models } = await server.ask<Running>('api/ps', signal).catch((): Running => ({}));
  return models?.find(({ name }) => name === id || name === `${id}:latest`)?.context_length ?? 0;
}

/** The Modelfile's size, else the usual one or what is loaded already, but never over the model's own. */
function chooseContext(
  { parameters, model_info: info = {} }: Shown,
  loaded: number,
  isCloud: boolean,
): number {
  const own = Number(info[`${String(info['general.architecture'])}.context_length`]);
  if (isCloud) return own || ASSUMED_CONTEXT;
  const written = Number(/^num_ctx\s+(\d+)/m.exec(parameters ?? '')?.[1]);
  return Math.min(own || Infinity, written || Math.max(USUAL_CONTEXT, loaded));
}
