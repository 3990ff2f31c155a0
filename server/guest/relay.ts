import type * as acp from '@agentclientprotocol/sdk';
import { errorMessage } from '../../base/errors.ts';
import { isTable, valueAt } from '../../base/json.ts';
import { formatBytes, LIMITS } from '../../base/limits.ts';
import { Queue } from '../../base/queue.ts';
import type { Harvest } from '../../proposals/preview/command.ts';
import type { Workspace } from '../../proposals/workspace.ts';
import { type Activity, Halt } from '../agent/events.ts';
import type { CallContext } from '../agent/tool.ts';
import { type GuestCall, translateCall } from './calls.ts';
import type { Guest, PromptListener } from './guest.ts';

/** How much longer a guest may be silent while one of its calls runs. */
const CALL_TIMEOUT_FACTOR = 6;

interface RelayOptions {
  guest: Guest;
  workspace: Workspace;
  activity: Activity;
  /** Throws unless a call is allowed. */
  authorize: (call: GuestCall, context: CallContext) => Promise<void>;
  onHarvest: (harvest: Harvest) => void;
  /** Whether the user is being asked about a host that it wants. */
  isAsking: () => boolean;
  silenceMs: number;
}

interface TrackedCall {
  call: acp.ToolCallUpdate;
  started?: number;
  hasEnded?: boolean;
}

/** Turns what a guest does in one turn into our events, in order, and its changes into proposals. */
export class Relay implements PromptListener {
  /** All that it has said. */
  text = '';
  /** Aborted, with the Halt as its reason, if a hook ends the turn. */
  readonly halted = new AbortController();
  readonly #calls = new Map<string, TrackedCall>();
  readonly #queue = new Queue();
  #size = 0;
  #openQuestions = 0;
  #timer?: NodeJS.Timeout;

  constructor(private readonly options: RelayOptions) {
    this.#restartSilenceTimer();
  }

  onUpdate(update: acp.SessionUpdate): void {
    const { guest, activity } = this.options;
    this.#enqueue(() => this.#show(update)).catch((error: unknown) =>
      activity.emit({ type: 'warning', text: errorMessage(error) }),
    );
    if (!update.sessionUpdate.endsWith('_chunk')) return;
    this.#size += JSON.stringify(update).length;
    if (this.#size > LIMITS.serverMessageBytes)
      guest.kill(
        `it said over ${formatBytes(LIMITS.serverMessageBytes)} in one turn, and was stopped`,
      );
  }

  async onPermission({
    toolCall,
    options,
  }: acp.RequestPermissionRequest): Promise<acp.RequestPermissionResponse> {
    const { activity, authorize, guest, workspace } = this.options;
    this.#openQuestions++;
    // The user is asked one thing at a time, and after all that led to it is shown.
    const isAllowed = await this.#enqueue(async () => {
      const tracked = this.#track(toolCall);
      this.#announce(tracked);
      try {
        const call = translateCall(tracked.call, workspace.project);
        await authorize(call, { ...activity, id: toolCall.toolCallId });
        if (call.kind === 'execute') await guest.process.prepareRenames(String(call.args.command));
        return true;
      } catch (error) {
        if (error instanceof Halt) this.halted.abort(error);
        this.#end(tracked, false, errorMessage(error));
        return false;
      } finally {
        this.#openQuestions--;
      }
    });
    // Never "always": the guest would stop asking, and so bypass the rules from then on.
    const option = options.find(({ kind }) => kind === (isAllowed ? 'allow_once' : 'reject_once'));
    if (!option || activity.signal.aborted) return { outcome: { outcome: 'cancelled' } };
    return { outcome: { outcome: 'selected', optionId: option.optionId } };
  }

  /** Resolves when all has been shown. */
  async finish(): Promise<void> {
    await this.#queue.drained();
    clearTimeout(this.#timer);
    for (const tracked of this.#calls.values())
      if (tracked.started) this.#end(tracked, false, 'It did not end.');
  }

  async #show(update: acp.SessionUpdate): Promise<void> {
    const { activity, guest, onHarvest } = this.options;
    const { emit } = activity;
    switch (update.sessionUpdate) {
      case 'agent_message_chunk':
        this.text += readText(update.content);
        return emit({ type: 'text', text: readText(update.content) });
      case 'agent_thought_chunk':
        return emit({ type: 'thought', text: readText(update.content) });
      case 'plan':
        return emit({
          type: 'todos',
          todos: update.entries.map(({ content, status }) => ({ description: content, status })),
        });
      case 'tool_call':
      case 'tool_call_update': {
        const tracked = this.#track(update);
        const { status, kind } = tracked.call;
        // A pending call's arguments may be still to come.
        if ((status ?? 'pending') !== 'pending' || valueAt(tracked.call.rawInput, ['command']))
          this.#announce(tracked);
        if (tracked.hasEnded || (status !== 'completed' && status !== 'failed')) return;
        if (!/^(read|search|think|fetch)$/.test(kind ?? ''))
          onHarvest(await guest.process.syncFiles());
        return this.#end(tracked, status === 'completed', readOutput(tracked.call));
      }
      default:
    }
  }

  /** Merges an update into what is known of its call. An update has only the fields that changed. */
  #track(update: acp.ToolCallUpdate): TrackedCall {
    const tracked = this.#calls.get(update.toolCallId) ?? {
      call: { toolCallId: update.toolCallId },
    };
    const given = Object.entries(update).filter(
      ([, value]) => value !== null && value !== undefined,
    );
    Object.assign(tracked.call, Object.fromEntries(given));
    this.#calls.set(update.toolCallId, tracked);
    return tracked;
  }

  #announce(tracked: TrackedCall): void {
    if (tracked.started) return;
    tracked.started = Date.now();
    this.text = this.text.replace(/[^\n]$/, '$&\n\n');
    const { workspace, activity } = this.options;
    const { toolCallId: id, title } = tracked.call;
    const { name, kind, args, mcp, paths } = translateCall(tracked.call, workspace.project);
    const subject = args.command ?? args.pattern ?? args.url;
    const summary =
      typeof subject === 'string' ? subject : paths.map((path) => workspace.name(path)).join(', ');
    // A call that matches none of our tools is shown by the guest's own title.
    const words =
      kind === 'other' && !mcp
        ? { name: title ?? name, summary }
        : { name, summary: summary || (title ?? '') };
    activity.emit({ type: 'tool-call', id, kind, args, ...words });
  }

  #end(tracked: TrackedCall, ok: boolean, output: string): void {
    if (tracked.hasEnded) return;
    tracked.hasEnded = true;
    const { workspace, activity } = this.options;
    const id = tracked.call.toolCallId;
    const { name, kind } = translateCall(tracked.call, workspace.project);
    const hasRun = tracked.call.status === 'completed' || tracked.call.status === 'failed';
    if (kind === 'execute' && output && hasRun)
      activity.emit({ type: 'tool-output', id, text: output.replace(/\n?$/, '\n') });
    const durationMs = Date.now() - (tracked.started ?? Date.now());
    activity.emit({
      type: 'tool-result',
      id,
      name,
      ok,
      output: output || (ok ? '' : 'It failed.'),
      durationMs,
    });
  }

  #enqueue<T>(work: () => Promise<T>): Promise<T> {
    return this.#queue.add(() => work().finally(() => this.#restartSilenceTimer()));
  }

  /** Ends a guest that stays silent, unless it waits for the user. */
  #restartSilenceTimer(): void {
    const { guest, silenceMs } = this.options;
    const isCalling = [...this.#calls.values()].some(({ hasEnded }) => !hasEnded);
    const waitMs = silenceMs * (isCalling ? CALL_TIMEOUT_FACTOR : 1);
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => {
      if (this.options.isAsking()) this.#restartSilenceTimer();
      else if (this.#openQuestions === 0) guest.kill(`it said nothing for ${waitMs / 1000} s`);
    }, waitMs);
  }
}

function readText(block: acp.ContentBlock): string {
  if (block.type === 'text') return block.text;
  return block.type === 'resource_link' ? block.uri : `[${block.type}]`;
}

/** Some guests put a command's output in a code block, and some give it only in `rawOutput`. */
function readOutput({ content, rawOutput }: acp.ToolCallUpdate): string {
  const texts = (content ?? []).flatMap((one) =>
    one.type === 'content' ? readText(one.content) : [],
  );
  const raw = isTable(rawOutput) ? (rawOutput.formatted_output ?? rawOutput.output) : rawOutput;
  const text = texts.join('\n') || (typeof raw === 'string' ? raw : '');
  return /^(`{3,})\w*\n([^]*)\n\1\s*$/.exec(text)?.[2] ?? text;
}
