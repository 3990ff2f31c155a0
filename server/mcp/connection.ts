import { pathToFileURL } from 'node:url';
import * as mcp from '@modelcontextprotocol/client';
import * as z from 'zod';
import { errorMessage, Failure } from '../../base/errors.ts';
import type { Environment } from '../../base/paths.ts';
import { type Activity, type Arguments, unlessAborted } from '../agent/events.ts';
import type { CallContext, ToolResult } from '../agent/tool.ts';
import type { Warn } from '../config/files.ts';
import type { McpServerSettings } from '../config/schema.ts';
import type { Groups } from '../shell/groups.ts';
import { VERSION } from '../version.ts';
import { toToolResult, withStructured } from './content.ts';
import { type Ask, elicit } from './elicitation.ts';
import { Remote } from './remote.ts';
import { acceptableSchema } from './schema.ts';
import { StdioTransport } from './stdio.ts';

const CONNECT_MS = 60_000;
const MOST_PAGES = 100;
/** MCP's revision without a handshake. Most servers are older, so the handshake is tried first. */
const NEWEST_REVISION = '2026-07-28';
const LIST_CHANGES = {
  toolsListChanged: true,
  promptsListChanged: true,
  resourcesListChanged: true,
};

/** The SDK's own schema refuses a server's whole list if one tool in it is malformed. */
const toolSchema = z.looseObject({
  name: z.string(),
  description: z.string().catch(''),
  annotations: z.looseObject({}).optional().catch(undefined),
});
type ListedTool = z.infer<typeof toolSchema>;

/** The SDK's own schema refuses a whole result for an array in `structuredContent`. */
const callResultSchema = z.looseObject({
  content: z.array(z.custom<mcp.ContentBlock>(mcp.isSpecType.ContentBlock)).default([]),
  structuredContent: z.unknown().optional(),
  isError: z.boolean().optional(),
});

export interface ServerContext {
  cwd: string;
  env: Environment;
  tokenFile: string;
  groups: Groups;
  /** Without it, servers are told that they cannot ask the user. */
  ask?: Ask;
}

/** A tool as the server lists it, with its `inputSchema` adapted for the model as `parameters`. */
type ServerTool = ListedTool & { parameters: object };

/** One server: its state, what it offers, and the calls to it. */
export class Connection {
  status: 'connecting' | 'connected' | 'disconnected' = 'connecting';
  error?: string;
  tools: ServerTool[] = [];
  prompts: mcp.Prompt[] = [];
  resources: mcp.Resource[] = [];
  /** Replaced at each `connect`. Work for an earlier client sees that, and drops its result. */
  #client?: mcp.Client;
  #stdio?: StdioTransport;
  #remote?: Remote;
  #lastRefresh: Promise<void> = Promise.resolve();
  /** So that a burst of changes to the server's lists causes only one refresh. */
  #isRefreshQueued = false;

  constructor(
    readonly name: string,
    readonly settings: McpServerSettings,
    private readonly context: ServerContext,
    private readonly warn: Warn,
  ) {}

  get instructions(): string | undefined {
    return this.settings.useInstructions ? this.#client?.getInstructions() : undefined;
  }

  /** Connects, or connects again. A failure is reported, not thrown. */
  async connect(): Promise<void> {
    await this.close();
    this.status = 'connecting';
    const client = (this.#client = this.#makeClient());
    const timeoutMs = Math.min(this.settings.timeout ?? CONNECT_MS, CONNECT_MS);
    const deadline = AbortSignal.timeout(Math.ceil(timeoutMs));
    try {
      await unlessAborted(
        this.#open(client).then(() => this.#refreshLists(client)),
        deadline,
      );
      if (client !== this.#client) return;
      this.status = 'connected';
      client.onclose = () => this.#fail(client, 'the connection was lost');
    } catch (error) {
      this.#fail(
        client,
        deadline.aborted ? `it did not answer within ${timeoutMs / 1000} s` : errorMessage(error),
      );
    }
  }

  async close(): Promise<void> {
    const client = this.#client;
    [this.#client, this.status, this.error] = [undefined, 'disconnected', undefined];
    [this.tools, this.prompts, this.resources] = [[], [], []];
    await client?.close();
  }

  async signIn(activity: Activity): Promise<void> {
    if (!this.#remote)
      throw new Failure(`${this.name} is not reached over HTTP, so it has no sign-in.`, 'input');
    await this.#remote.signIn(activity);
    await this.connect();
  }

  get needsSignIn(): boolean {
    return this.#remote?.challenge !== undefined;
  }

  async call(
    name: string,
    args: Arguments,
    { id, signal, emit }: CallContext,
  ): Promise<ToolResult> {
    const onprogress = ({ progress, total, message }: mcp.Progress): void => {
      const count = total === undefined ? progress : `${progress} of ${total}`;
      emit({ type: 'tool-output', id, text: `${message ?? count}\n` });
    };
    const params = { name, arguments: args };
    const inputSchema = this.tools.find((one) => one.name === name)?.inputSchema;
    const toolDefinition = { name, inputSchema } as mcp.Tool;
    const result = await this.#request(async (client, common) => {
      const options = { ...common, onprogress };
      return client.getProtocolEra() === 'modern'
        ? client.callTool(params, { ...options, toolDefinition })
        : client.request({ method: 'tools/call', params }, callResultSchema, options);
    }, signal);
    const given = toToolResult(withStructured(result.content, result.structuredContent));
    if (result.isError) throw new Failure(given.output);
    return given;
  }

  async getPrompt(
    name: string,
    args: Record<string, string>,
    signal: AbortSignal,
  ): Promise<ToolResult> {
    const { messages } = await this.#request(
      (client, options) => client.getPrompt({ name, arguments: args }, options),
      signal,
    );
    return toToolResult(messages.map(({ content }) => content));
  }

  async readResource(uri: string, signal: AbortSignal): Promise<ToolResult> {
    const { contents } = await this.#request(
      (client, options) => client.readResource({ uri }, options),
      signal,
    );
    return toToolResult(contents.map((resource) => ({ type: 'resource', resource })));
  }

  async #request<T>(
    send: (client: mcp.Client, options: mcp.RequestOptions) => Promise<T>,
    cancel?: AbortSignal,
  ): Promise<T> {
    // The SDK keeps listening to a signal after the request has ended, and would then send the
    // server a needless cancellation. So each request has a signal of its own.
    const request = new AbortController();
    const abort = (): void => request.abort();
    cancel?.addEventListener('abort', abort);
    const attempt = async (): Promise<T> => {
      if (!this.#client) throw new Failure('it is not connected');
      return send(this.#client, {
        signal: request.signal,
        timeout: this.settings.timeout ?? 600_000,
      });
    };
    try {
      return await attempt().catch(async (error: unknown) => {
        // A server that has lost our session has not run the request, so it can be sent again.
        const isSessionGone = error instanceof mcp.SdkHttpError && error.status === 404;
        if (!isSessionGone || !cancel || !this.#client?.transport?.sessionId) throw error;
        await unlessAborted(this.connect(), cancel);
        return attempt();
      });
    } catch (error) {
      if (this.status === 'connecting' || cancel?.aborted) throw error;
      throw new Failure(
        `The MCP server ${this.name} failed: ${this.error ?? this.#explain(errorMessage(error))}`,
      );
    } finally {
      cancel?.removeEventListener('abort', abort);
    }
  }

  #makeClient(): mcp.Client {
    const { ask, env } = this.context;
    const client = new mcp.Client(
      { name: 'gemini-emacs', version: VERSION },
      { capabilities: { roots: {}, ...(ask && { elicitation: { form: {}, url: {} } }) } },
    );
    client.setRequestHandler('roots/list', () => ({
      roots: [{ uri: pathToFileURL(this.context.cwd).href }],
    }));
    if (ask)
      client.setRequestHandler('elicitation/create', ({ params }, { mcpReq }) =>
        elicit(this.name, params, { ask, env }, mcpReq.signal),
      );
    const refresh = (): void => {
      if (this.#isRefreshQueued) return;
      this.#isRefreshQueued = true;
      this.#refreshLists(client).catch(
        (error: unknown) => client === this.#client && this.warn(errorMessage(error)),
      );
    };
    for (const kind of ['tools', 'prompts', 'resources'] as const)
      client.setNotificationHandler(`notifications/${kind}/list_changed`, refresh);
    return client;
  }

  async #open(client: mcp.Client): Promise<void> {
    const { name, settings, context } = this;
    let transports: (() => mcp.Transport)[] = [
      () => (this.#stdio = new StdioTransport(settings, context)),
    ];
    if (settings.httpUrl ?? settings.url) {
      this.#remote = new Remote(name, settings, context.env, context.tokenFile);
      transports = this.#remote.transports();
    } else if (!settings.command) {
      throw new Failure('it has no command, url or httpUrl');
    }
    let firstError: unknown;
    for (const transport of transports) {
      for (const mode of ['legacy', { pin: NEWEST_REVISION }] as const) {
        if (client !== this.#client) return;
        try {
          client.setVersionNegotiation({ mode });
          await client.connect(transport());
          // In the newest revision, a server reports changes only to a client that subscribes.
          if (mode !== 'legacy') client.listen(LIST_CHANGES).catch(() => {});
          return;
        } catch (error) {
          // The first error is the one to report, since the later tries are fallbacks.
          firstError ??= error;
          await client.close();
          if (this.needsSignIn) throw error;
          const mayBeWrongRevision =
            error instanceof mcp.ProtocolError ||
            (error instanceof mcp.SdkHttpError && error.status === 400);
          if (!mayBeWrongRevision) break;
        }
      }
    }
    throw firstError;
  }

  /** Lists the server's tools, prompts and resources, once any earlier refresh has ended. */
  #refreshLists(client: mcp.Client): Promise<void> {
    return (this.#lastRefresh = Promise.allSettled([this.#lastRefresh]).then(async () => {
      this.#isRefreshQueued = false;
      const capabilities = client.getServerCapabilities() ?? {};
      // Some servers announce prompts or resources that they cannot list. Their tools still work.
      const listOptional = <T>(kind: 'prompts' | 'resources', item: z.ZodType<T>): Promise<T[]> =>
        capabilities[kind] ? this.#listAllPages(kind, item).catch(() => []) : Promise.resolve([]);
      const [tools, prompts, resources] = await Promise.all([
        capabilities.tools ? this.#listAllPages('tools', toolSchema) : [],
        listOptional('prompts', z.custom<mcp.Prompt>(mcp.isSpecType.Prompt)),
        listOptional('resources', z.custom<mcp.Resource>(mcp.isSpecType.Resource)),
      ]);
      if (client !== this.#client) return;
      this.tools = tools.flatMap((tool) => this.#toServerTool(tool));
      [this.prompts, this.resources] = [prompts, resources];
    }));
  }

  async #listAllPages<T>(kind: string, item: z.ZodType<T>): Promise<T[]> {
    const items: unknown[] = [];
    let cursor: unknown;
    for (let count = 0; count === 0 || (cursor && count < MOST_PAGES); count++) {
      const page = await this.#request((client, options) =>
        client.request(
          { method: `${kind}/list`, params: cursor ? { cursor } : {} },
          z.looseObject({}),
          options,
        ),
      );
      items.push(...[page[kind]].flat());
      cursor = page.nextCursor;
    }
    return items.flatMap((one) => item.safeParse(one).data ?? []);
  }

  /** Gives nothing for a tool that the settings leave out, or whose schema cannot be used. */
  #toServerTool(tool: ListedTool): ServerTool[] {
    const { name } = tool;
    const { includeTools = [], excludeTools = [] } = this.settings;
    const isIn = (names: string[]): boolean =>
      names.some((one) => one === name || one.startsWith(`${name}(`));
    if (isIn(excludeTools) || (includeTools.length > 0 && !isIn(includeTools))) return [];
    try {
      return [{ ...tool, parameters: acceptableSchema(tool.inputSchema) }];
    } catch (error) {
      this.warn(
        `The tool ${name} of the MCP server ${this.name} is left out, because ${errorMessage(error)}.`,
      );
      return [];
    }
  }

  #explain(cause: string): string {
    if (this.needsSignIn) return `it needs you to sign in. Type /mcp auth ${this.name}`;
    return this.#stdio?.peer?.explain(cause) ?? `${cause}.`;
  }

  #fail(client: mcp.Client, cause: string): void {
    if (client !== this.#client) return;
    const error = this.#explain(cause);
    void this.close();
    this.error = error;
    this.warn(
      `The MCP server ${this.name} is not running: ${error}${this.needsSignIn ? '' : `\n/mcp restart ${this.name} tries again.`}`,
    );
  }
}
