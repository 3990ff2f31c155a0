import { fileURLToPath } from 'node:url';
import type * as acp from '@agentclientprotocol/sdk';
import { Failure } from '../../../base/errors.ts';
import type { AgentEvent } from '../../agent/events.ts';
import { listSpoken } from '../../agent/recap.ts';
import { ModelError } from '../../model/errors.ts';
import type { Approval, ApprovalRequest } from '../../policy/gate.ts';
import type { Input } from '../../prompt/input.ts';
import { GeminiAgent } from '../../sdk/agent.ts';
import { AgentSession } from '../../sdk/session.ts';
import type { CustomHook, GeminiAgentOptions } from '../../sdk/types.ts';
import { flushEvents } from '../launch.ts';
import { oneLine, visible } from '../text/screen.ts';
import { describeListening } from '../text/transcript.ts';
import { ClientFiles } from './files.ts';
import { describeOptions, type Options, SETTERS } from './options.ts';

/** One conversation with an ACP client. */
export class AcpSession {
  /** It stays the same, though /clear and /resume go on with another conversation. */
  readonly id: string;
  readonly #session: AgentSession;
  readonly #files: ClientFiles;
  #turn?: { controller: AbortController; ended: Promise<unknown> };

  /** `resume` is the id of a saved conversation. */
  constructor(
    options: GeminiAgentOptions & { cwd: string },
    private readonly client: acp.AgentContext,
    capabilities: acp.ClientCapabilities,
    private readonly resume?: string,
  ) {
    const readUnsaved: CustomHook = {
      event: 'BeforeTool',
      name: 'unsaved text',
      action: ({ toolInput }: { toolInput: { file_path?: unknown } }) =>
        this.#files.refresh(typeof toolInput.file_path === 'string' ? [toolInput.file_path] : []),
    };
    const agent = new GeminiAgent({
      ...options,
      hooks: [readUnsaved, ...(options.hooks ?? [])],
      approve: (request) => this.#approve(request),
    });
    this.#session = new AgentSession(agent, { resume });
    this.id = resume ?? this.#session.id;
    this.#files = new ClientFiles(
      this.#session.workspace,
      client,
      capabilities.fs ?? {},
      this.id,
      options.cwd,
    );
  }

  /** Reads the settings, and sends the client the conversation so far and the commands. */
  async open(): Promise<Options> {
    const session = this.#session;
    await session.ready();
    // The log is made now, since the client may load the session again before its first prompt.
    if (!this.resume) session.conversation.begin();
    else for (const { path } of session.workspace.spool.list()) this.#files.proposed.add(path);
    for (const { role, text } of listSpoken(session.conversation.record)) {
      await this.#update({
        sessionUpdate: role === 'user' ? 'user_message_chunk' : 'agent_message_chunk',
        content: { type: 'text', text },
      });
    }
    const availableCommands = (await session.commands()).map(({ name, description }) => ({
      name,
      description,
    }));
    const configuration = await describeOptions(session);
    // This must follow the response that gives the client the session's id.
    setImmediate(
      () =>
        void this.#update({ sessionUpdate: 'available_commands_update', availableCommands }).catch(
          () => {},
        ),
    );
    return configuration;
  }

  async set(option: string, value: string): Promise<Options> {
    const command = SETTERS.get(option);
    if (!command) throw new Failure(`There is no option ${option}.`, 'input');
    await this.#session.send(`${command} ${value}`);
    return describeOptions(this.#session);
  }

  /** Has the next turn read the settings, and any new key, again. */
  async reload(): Promise<void> {
    if (!this.#turn) await this.#session.close();
  }

  prompt(blocks: acp.ContentBlock[], request: AbortSignal): Promise<acp.PromptResponse> {
    if (this.#turn) throw new Failure('This session is in the middle of a turn.');
    const controller = new AbortController();
    const response = this.#run(blocks, AbortSignal.any([request, controller.signal])).finally(
      () => (this.#turn = undefined),
    );
    this.#turn = { controller, ended: Promise.allSettled([response]) };
    return response;
  }

  cancel(): void {
    this.#turn?.controller.abort();
  }

  async close(): Promise<void> {
    this.cancel();
    await this.#turn?.ended;
    await this.#session.close();
  }

  async #run(blocks: acp.ContentBlock[], signal: AbortSignal): Promise<acp.PromptResponse> {
    const { input, linked } = toInput(blocks);
    const chosen = readChoices(this.#session);
    let stopReason: acp.StopReason = 'end_turn';
    await this.#files.refresh(linked, true);
    try {
      for await (const event of this.#session.sendStream(input, { signal })) {
        if (event.type === 'proposal') this.#files.proposed.add(event.path);
        if (event.type === 'request' && !event.subagent) stopReason = 'end_turn';
        if (event.type === 'warning' && 'ending' in event && event.ending && !event.subagent)
          stopReason = event.ending === 'length' ? 'max_tokens' : 'refusal';
        const update = toSessionUpdate(event);
        if (update) await this.#update(update);
      }
    } catch (error) {
      if (error instanceof Failure && error.kind === 'turnLimit') stopReason = 'max_turn_requests';
      else if (error instanceof ModelError && error.details.isBlocked) stopReason = 'refusal';
      else throw error;
      await this.#update(say(`\n${error.message}\n\n`));
    } finally {
      await this.#files.offer(signal);
      if (readChoices(this.#session) !== chosen) await this.#sendOptions();
    }
    return { stopReason: signal.aborted ? 'cancelled' : stopReason };
  }

  async #sendOptions(): Promise<void> {
    const { modes, configOptions } = await describeOptions(this.#session);
    await this.#update({
      sessionUpdate: 'current_mode_update',
      currentModeId: modes.currentModeId,
    });
    await this.#update({ sessionUpdate: 'config_option_update', configOptions });
  }

  async #approve(request: ApprovalRequest): Promise<Approval> {
    const { id, question, detail, args, always, server } = request;
    await flushEvents();
    const options: acp.PermissionOption[] = [
      { optionId: 'once', kind: 'allow_once', name: 'Allow' },
      ...(always
        ? [{ optionId: 'always', kind: 'allow_always', name: `Always allow ${always}` } as const]
        : []),
      ...(server
        ? [{ optionId: 'server', kind: 'allow_always', name: `Always allow ${server}` } as const]
        : []),
      { optionId: 'no', kind: 'reject_once', name: 'Refuse' },
    ];
    const toolCall = { toolCallId: id, title: visible(`${question} ${detail}`), rawInput: args };
    const { outcome } = await this.client.request<acp.RequestPermissionResponse>(
      'session/request_permission',
      { sessionId: this.id, toolCall, options },
    );
    return {
      choice: outcome.outcome === 'selected' ? (outcome.optionId as Approval['choice']) : 'no',
    };
  }

  #update(update: acp.SessionUpdate): Promise<void> {
    return this.client.notify('session/update', { sessionId: this.id, update });
  }
}

/** The mode, model and level of thinking, as one text to compare. Several commands change them. */
function readChoices({ ifLoaded, model, thinking }: AgentSession): string {
  return JSON.stringify([ifLoaded?.setup.policy.mode, model, thinking]);
}

function toInput(blocks: acp.ContentBlock[]): { input: Input; linked: string[] } {
  const input = {
    text: '',
    context: [] as NonNullable<Input['context']>,
    media: [] as NonNullable<Input['media']>,
  };
  const linked: string[] = [];
  for (const block of blocks) {
    if (block.type === 'text') {
      input.text += block.text;
    } else if (block.type === 'resource_link') {
      const path = block.uri.startsWith('file:') ? fileURLToPath(block.uri) : undefined;
      if (path) linked.push(path);
      input.text += path ? ` @"${path}" ` : ` ${block.uri} `;
    } else if (block.type !== 'resource') {
      input.media.push({ mimeType: block.mimeType, data: block.data });
    } else if ('text' in block.resource) {
      input.context.push({ name: block.resource.uri, text: block.resource.text });
    } else {
      input.media.push({
        mimeType: block.resource.mimeType ?? 'application/pdf',
        data: block.resource.blob,
      });
    }
  }
  return { input, linked };
}

function say(text: string): acp.SessionUpdate {
  return { sessionUpdate: 'agent_message_chunk', content: { type: 'text', text } };
}

function toSessionUpdate(event: AgentEvent): acp.SessionUpdate | undefined {
  switch (event.type) {
    case 'text':
      return event.subagent ? undefined : say(event.text);
    case 'thought':
      return { sessionUpdate: 'agent_thought_chunk', content: { type: 'text', text: event.text } };
    case 'info':
    case 'warning':
      return say(`\n${event.text}\n\n`);
    case 'listening':
      return say(`\n${describeListening(event.port)}\n\n`);
    case 'retry':
      return say(`\n${event.reason} Trying again.\n\n`);
    case 'tool-call': {
      const title = oneLine(
        `${event.subagent ? `${event.subagent}: ` : ''}${event.name} ${event.summary}`,
        160,
      );
      return {
        sessionUpdate: 'tool_call',
        toolCallId: event.id,
        title,
        kind: event.kind === 'custom' ? 'other' : event.kind,
        status: 'in_progress',
        rawInput: event.args,
      };
    }
    case 'tool-result':
      return {
        sessionUpdate: 'tool_call_update',
        toolCallId: event.id,
        status: event.ok ? 'completed' : 'failed',
        content: [{ type: 'content', content: { type: 'text', text: event.output } }],
      };
    case 'todos':
      return {
        sessionUpdate: 'plan',
        entries: event.todos.flatMap(({ description, status }) =>
          status === 'cancelled' ? [] : { content: description, status, priority: 'medium' },
        ),
      };
    default:
      return undefined;
  }
}
