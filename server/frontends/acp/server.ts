import { Readable, Writable } from 'node:stream';
import * as acp from '@agentclientprotocol/sdk';
import { errorMessage, Failure } from '../../../base/errors.ts';
import type { McpServerSettings } from '../../config/schema.ts';
import { GeminiAgent } from '../../sdk/agent.ts';
import type { GeminiAgentOptions } from '../../sdk/types.ts';
import { VERSION } from '../../version.ts';
import { onTermination } from '../launch.ts';
import { AcpSession } from './session.ts';

const HOW_TO_SIGN_IN =
  'Get a key at https://aistudio.google.com/apikey, and put GEMINI_API_KEY=KEY in ~/.gemini/.env.';

export interface AcpClient {
  send: (message: acp.AnyMessage) => void;
  close: () => Promise<void>;
}

/**
 * Serves an agent over the Agent Client Protocol. Each session takes its folder from the client.
 */
export class GeminiAcpServer {
  constructor(private readonly agent: Pick<GeminiAgent, 'options'>) {}

  /** Serves standard input and output, until the client goes. */
  start(): Promise<void> {
    return this.#serve(
      acp.ndJsonStream(
        Writable.toWeb(process.stdout),
        Readable.toWeb(process.stdin) as ReadableStream<Uint8Array>,
      ),
    );
  }

  /** Serves a client in this process, which sends and gets JSON-RPC messages. */
  connect({ onMessage }: { onMessage: (message: acp.AnyMessage) => void }): AcpClient {
    let input: ReadableStreamDefaultController<acp.AnyMessage> | undefined;
    const readable = new ReadableStream<acp.AnyMessage>({
      start: (controller) => void (input = controller),
    });
    const served = this.#serve({ readable, writable: new WritableStream({ write: onMessage }) });
    return {
      send: (message) => input?.enqueue(message),
      close() {
        input?.close();
        return served;
      },
    };
  }

  #list({ cwd: given, _meta: meta }: acp.ListSessionsRequest): acp.ListSessionsResponse {
    const cwd = given ?? this.agent.options.cwd ?? process.cwd();
    const saved = new GeminiAgent({ ...this.agent.options, ...readTask(meta), cwd }).sessions();
    return {
      sessions: saved.map(({ id, title, updated }) => ({
        sessionId: id,
        cwd,
        title,
        updatedAt: updated,
      })),
    };
  }

  async #serve(stream: acp.Stream): Promise<void> {
    const sessions = new Map<string, AcpSession>();
    let capabilities: acp.ClientCapabilities = {};
    const open = async (
      { cwd, mcpServers, _meta: meta }: acp.NewSessionRequest,
      client: acp.AgentContext,
      id?: string,
    ): Promise<acp.NewSessionResponse> => {
      const options = { ...this.agent.options, ...readTask(meta) };
      const servers = {
        ...options.settings?.mcpServers,
        ...Object.fromEntries(mcpServers.map((server) => [server.name, toServerSettings(server)])),
      };
      await sessions.get(id ?? '')?.close();
      const settings = { ...options.settings, mcpServers: servers };
      const opened = new AcpSession({ ...options, cwd, settings }, client, capabilities, id);
      const configuration = await opened.open();
      sessions.set(opened.id, opened);
      return { sessionId: opened.id, ...configuration };
    };
    const findSession = (id: string): AcpSession => {
      const session = sessions.get(id);
      if (!session) throw new Failure(`There is no session ${id}.`, 'input');
      return session;
    };

    const connection = acp
      .agent({ name: 'gemini-emacs' })
      .onRequest('initialize', ({ params }) => {
        capabilities = params.clientCapabilities ?? {};
        return {
          protocolVersion: acp.PROTOCOL_VERSION,
          agentInfo: { name: 'gemini-emacs', version: VERSION },
          authMethods: [{ id: 'api-key', name: 'An API key', description: HOW_TO_SIGN_IN }],
          agentCapabilities: {
            loadSession: true,
            sessionCapabilities: { list: {} },
            promptCapabilities: { image: true, audio: true, embeddedContext: true },
            mcpCapabilities: { http: true, sse: true },
          },
        };
      })
      .onRequest('authenticate', async () => {
        await Promise.all([...sessions.values()].map((session) => session.reload()));
        return {};
      })
      .onRequest('session/list', ({ params }) => withRpcErrors(async () => this.#list(params)))
      .onRequest('session/set_mode', ({ params }) =>
        withRpcErrors(() =>
          findSession(params.sessionId)
            .set('mode', params.modeId)
            .then(() => ({})),
        ),
      )
      .onRequest('session/set_config_option', ({ params: { sessionId, configId, value } }) =>
        withRpcErrors(async () => ({
          configOptions: (await findSession(sessionId).set(configId, String(value))).configOptions,
        })),
      )
      .onRequest('session/new', ({ params, client }) => withRpcErrors(() => open(params, client)))
      .onRequest('session/load', ({ params, client }) =>
        withRpcErrors(() => open(params, client, params.sessionId)),
      )
      .onRequest('session/prompt', ({ params, signal }) =>
        withRpcErrors(() => findSession(params.sessionId).prompt(params.prompt, signal)),
      )
      .onNotification('session/cancel', ({ params }) => sessions.get(params.sessionId)?.cancel())
      .connect(stream);
    await connection.closed;
    await Promise.all([...sessions.values()].map((session) => session.close()));
  }
}

export function runAcp(options: GeminiAgentOptions): Promise<void> {
  onTermination(() => process.stdin.destroy());
  return new GeminiAcpServer({ options }).start();
}

/** A client can name the task of each session. */
function readTask(meta: acp.NewSessionRequest['_meta']): { task?: string } {
  return typeof meta?.task === 'string' ? { task: meta.task } : {};
}

/** Turns a failure into a JSON-RPC error with its message, which the SDK would otherwise hide. */
async function withRpcErrors<T>(work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    const kind = error instanceof Failure ? error.kind : 'general';
    throw new acp.RequestError(
      kind === 'auth' ? -32000 : kind === 'input' ? -32602 : -32603,
      errorMessage(error),
    );
  }
}

function toServerSettings(server: acp.McpServer): McpServerSettings {
  const toTable = (pairs: { name: string; value: string }[]): Record<string, string> =>
    Object.fromEntries(pairs.map(({ name, value }) => [name, value]));
  if ('url' in server)
    return { url: server.url, type: server.type, headers: toTable(server.headers) };
  return { command: server.command, args: server.args, env: toTable(server.env) };
}
