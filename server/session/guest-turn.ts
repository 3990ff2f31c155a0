import { randomUUID } from 'node:crypto';
import type { ContentBlock } from '@agentclientprotocol/sdk';
import { Failure } from '../../base/errors.ts';
import type { Harvest } from '../../proposals/preview/command.ts';
import { nextNumber } from '../../proposals/spool/records.ts';
import type { Conversation } from '../agent/conversation.ts';
import { type Activity, unlessAborted } from '../agent/events.ts';
import { listSpoken } from '../agent/recap.ts';
import { headAndTail } from '../agent/tool.ts';
import type { serveTool } from '../guest/editor-server.ts';
import { Guest } from '../guest/guest.ts';
import { authorizeGuest } from '../guest/permission.ts';
import { Relay } from '../guest/relay.ts';
import { GuestProcess } from '../guest/process.ts';
import { findGuest, type GuestCommand } from '../guest/known.ts';
import { haltIfDenied } from '../hooks/hooks.ts';
import { withoutTextEvents } from '../model/generate.ts';
import { joinText, type Message, type Part, messageText, userMessage } from '../model/messages.ts';
import { GUEST_PREFIX } from '../model/models.ts';
import { parseCommand } from '../prompt/command.ts';
import { Conflicts } from '../prompt/outcomes.ts';
import type { HostAccess } from '../shell/network/access.ts';
import type { SessionState } from './state.ts';
import { ASIDE, type RunnerParts, type Turn, type TurnRunner } from './turn.ts';
import { USER_COMMAND_TAG } from './user-command.ts';

const PREVIEW_INSTRUCTIONS = `<preview>
You work in a private view of the project. What you change in it becomes proposals, which the user reviews \
afterwards; edit and test as usual. Commits and other writes to .git are dropped, and ignored files stay in \
the view. Move a folder with mv, not git mv. A <review> tells you what the user decided.
</preview>`;
const RECAP_CHARS = 40_000;
const SILENCE_MS = 300_000;
const ENDINGS: Record<string, { text: string; ending?: 'length' | 'blocked' }> = {
  max_tokens: { text: 'The reply ended early (MAX_TOKENS).', ending: 'length' },
  max_turn_requests: { text: 'The guest stopped at its limit on steps.' },
  refusal: { text: 'The guest refused to go on.', ending: 'blocked' },
};

/** Runs turns with another vendor's agent, which stays in the preview from one to the next. */
export class GuestRunner implements TurnRunner {
  /** The guest, once it has started. */
  guest?: Guest;
  #starting?: Promise<Guest>;
  #process?: Promise<GuestProcess>;
  #isClosed = false;
  /** Whether it began in the mode `confined`. This is unset for one that cannot be confined. */
  #wasConfinedMode?: boolean;
  #server?: Awaited<ReturnType<typeof serveTool>>;
  /** Which hosts it reaches, if it is confined. */
  #hosts?: HostAccess;
  /** What could not be proposed, for the guest's next prompt. */
  readonly #notes: string[] = [];
  readonly #conflicts: Conflicts;

  constructor(
    readonly name: string,
    private readonly parts: RunnerParts,
    private readonly session: SessionState,
  ) {
    this.#conflicts = new Conflicts(parts.services.finder.workspace);
  }

  async prepare({ signal }: Activity): Promise<void> {
    await unlessAborted(this.start(), signal);
  }

  get #isConfinedMode(): boolean {
    return this.parts.services.gate.policy.mode === 'confined';
  }

  /**
   * Starts the guest. It starts again if it has ended, remembers a turn that was taken back, or must
   * now enter or leave a jail.
   */
  async start(): Promise<Guest> {
    const { conversation } = this.session;
    // In this mode the preview hides the project's secrets, even from an unconfined guest.
    if (this.#isConfinedMode) await (await this.parts.services.shell()).openConfinement();
    const guest = await this.#starting;
    const isRewound = guest?.hasHistory && conversation.guest?.session !== guest.sessionId;
    const hasModeChanged =
      this.#wasConfinedMode !== undefined && this.#wasConfinedMode !== this.#isConfinedMode;
    const isBroken = !guest?.isAlive || guest.process.jail?.isStillSealed() === false;
    if (guest && guest === this.guest && (isBroken || isRewound || hasModeChanged))
      await this.#stop();
    if (this.#isClosed) throw new Failure('The guest was closed.');
    return (this.#starting ??= this.#open(conversation).catch(async (error: unknown) => {
      await this.#stop();
      throw error;
    }));
  }

  async run(turn: Turn, activity: Activity): Promise<void> {
    const { conversation, prompt } = turn;
    const { hooks } = this.parts.services;
    const verdict = await hooks.fire('BeforeAgent', { prompt: prompt.text }, activity);
    haltIfDenied(verdict);
    const guest = await unlessAborted(this.start(), activity.signal);
    activity.emit({ type: 'prompt', text: prompt.text });
    const idle = await guest.process.syncFiles(true);
    // Between turns, some guests save their own state in .git. That is not worth a warning.
    this.#reportUnproposed({ ...idle, droppedVcsFolder: undefined });

    // A guest recognizes its own /command only at the very start of a prompt.
    const isCommand = prompt.parts.length === 1 && parseCommand(joinText(prompt.parts));
    const news = isCommand ? [] : [...this.#describeMissed(guest, turn), verdict.context];
    conversation.begin(prompt.text);
    conversation.noteModel(GUEST_PREFIX + this.name);
    conversation.beginTurn(prompt.text, nextNumber());
    conversation.add({ role: 'user', parts: prompt.parts });
    const parts = [...news.flatMap((text) => (text ? { text } : [])), ...prompt.parts];
    let said = '';
    try {
      await this.#prompt(guest, parts, activity, { onText: (text) => (said = text) });
    } finally {
      conversation.add({ role: 'model', parts: said.trim() ? [{ text: said }] : [] });
      conversation.noteGuest({ name: this.name, session: guest.sessionId });
      conversation.tokens = guest.usage?.used ?? 0;
      guest.hasHistory = true;
    }
    const input = { prompt: prompt.text, promptResponse: said, stopHookActive: false };
    haltIfDenied(await hooks.fire('AfterAgent', input, activity));
  }

  async ask(system: string, messages: Message[], activity: Activity): Promise<string> {
    const guest = await unlessAborted(this.start(), activity.signal);
    const said = messages.map(
      (one) => (one.role === 'model' ? 'You replied:\n' : '') + messageText(one),
    );
    const parts = [system, 'Use no tool.', ...said].map((text) => ({ text }));
    let answer = '';
    await this.#prompt(guest, parts, withoutTextEvents(activity), {
      onText: (text) => (answer = text),
      inNewSession: true,
    });
    return answer;
  }

  /** This opens a second session of the guest's, and sends it our record of the conversation. */
  askAside(question: string, activity: Activity): Promise<string> {
    return this.ask(ASIDE, [...this.session.conversation.record, userMessage(question)], activity);
  }

  compress(): Promise<boolean> {
    throw new Failure('A guest keeps its own history. /help lists its commands.', 'input');
  }

  close(): Promise<void> {
    this.#isClosed = true;
    return this.#stop();
  }

  async #stop(): Promise<void> {
    const process = await this.#process?.catch(() => undefined);
    const harvest = await process?.stop('it was closed');
    this.#server?.close();
    this.guest = this.#starting = this.#process = this.#server = this.#hosts = undefined;
    if (harvest) this.#reportUnproposed(harvest);
  }

  async #open(conversation: Conversation): Promise<Guest> {
    const { config } = this.parts.setup;
    const command = findGuest(this.name, config);
    const process = await (this.#process = this.#startProcess(command));
    const place = { cwd: config.project.cwd, mcpServers: this.#server ? [this.#server.entry] : [] };
    const guest = (this.guest = new Guest(command.name, process, place));
    const earlier = conversation.guest?.name === this.name ? conversation.guest.session : undefined;
    await guest.open(earlier, config.settings.model?.requestTimeoutMs);
    return guest;
  }

  async #startProcess(command: GuestCommand): Promise<GuestProcess> {
    const { setup, services } = this.parts;
    // `needs` is what its jail must allow, or else a text that says why it cannot be confined.
    const { name, confined: needs } = command;
    const [preview, { project }] = [await services.preview(), setup.config];
    await this.#serveEmacs();
    this.#wasConfinedMode = typeof needs === 'string' ? undefined : this.#isConfinedMode;
    const shell = this.#isConfinedMode ? await services.shell() : undefined;
    const confinement = (await shell?.confines({})) ? shell?.confinement : undefined;
    if (confinement?.isMounted && typeof needs !== 'string') {
      const shared = [...needs.shared, ...(this.#server ? [this.#server.folder] : [])];
      const { jail, hosts } = await confinement.openForGuest({ ...needs, shared });
      this.#hosts = hosts;
      return GuestProcess.start({ ...command, env: needs.env }, preview, project, jail).catch(
        (error: unknown) => jail.close().then(() => Promise.reject(error as Error)),
      );
    }
    const process = await GuestProcess.start(command, preview, project);
    const mode = `The mode is ${services.gate.policy.mode}.`;
    const why = typeof needs === 'string' ? needs : shell ? 'There is no jail here.' : mode;
    const text = `The guest ${name} is not confined: it has your files, keys and network. ${why}`;
    this.session.activity.emit({ type: 'warning', text });
    return process;
  }

  /** Starts a server for `emacs_command`, if that tool is on offer. */
  async #serveEmacs(): Promise<void> {
    const { toolbox } = this.parts.toolkit;
    const tool = toolbox.offered().find(({ name }) => name === 'emacs_command');
    if (!tool) return;
    const { serveTool } = await import('../guest/editor-server.ts');
    this.#server = await serveTool(tool, async (args) =>
      toolbox.invoke(tool, tool.parse(args), { ...this.session.activity, id: randomUUID() }),
    );
  }

  /** What the guest has yet to be told: other models' turns, the user's commands and decisions. */
  #describeMissed(guest: Guest, turn: Turn): string[] {
    const { record, guest: known } = turn.conversation;
    const missed = record.slice(guest.hasHistory ? known?.seen : 0).flatMap((message) => {
      const command = message.parts.find(({ text }) => text?.startsWith(USER_COMMAND_TAG))?.text;
      return command ?? listSpoken([message]).map(({ role, text }) => `${role}: ${text}`);
    });
    const notes = this.#notes.splice(0);
    return [
      guest.hasHistory ? '' : [PREVIEW_INSTRUCTIONS, turn.context].join('\n').trim(),
      missed.length > 0
        ? `<earlier>\n${headAndTail(missed.join('\n\n'), RECAP_CHARS)}\n</earlier>`
        : '',
      notes.length > 0 ? `<not_proposed>\n${notes.join('\n')}\n</not_proposed>` : '',
      joinText(turn.takeOutcomes()),
      this.#conflicts.take('all'),
    ];
  }

  async #prompt(
    guest: Guest,
    parts: Part[],
    activity: Activity,
    { onText, inNewSession = false }: { onText: (text: string) => void; inNewSession?: boolean },
  ): Promise<void> {
    const { setup, services } = this.parts;
    const relay = new Relay({
      guest,
      activity,
      workspace: services.finder.workspace,
      silenceMs: setup.config.settings.model?.requestTimeoutMs ?? SILENCE_MS,
      onHarvest: (harvest) => this.#reportUnproposed(harvest),
      authorize: (call, context) => authorizeGuest(call, services, context, !!guest.process.jail),
      isAsking: () => this.#hosts?.isAsking ?? false,
    });
    const signal = AbortSignal.any([activity.signal, relay.halted.signal]);
    try {
      const ending = await guest.prompt(
        toBlocks(parts, guest, activity),
        relay,
        signal,
        inNewSession,
      );
      await relay.finish();
      relay.halted.signal.throwIfAborted();
      const warning = ENDINGS[ending];
      if (warning) activity.emit({ type: 'warning', ...warning });
    } finally {
      await relay.finish();
      onText(relay.text);
      const notes = this.#hosts?.takeRefusals() ?? [];
      this.#hosts?.forgetRefusals();
      this.#reportUnproposed({ proposed: [], notes });
      if (guest.isAlive) this.#reportUnproposed(await guest.process.syncFiles());
      else await this.#stop();
    }
  }

  /** Tells the user now, and the guest with its next prompt, what could not be proposed. */
  #reportUnproposed({ notes, output = [], droppedVcsFolder }: Harvest): void {
    const { workspace } = this.parts.services.finder;
    const dropped = droppedVcsFolder ? [`Writes to ${droppedVcsFolder} were dropped.`] : [];
    const kept = output.map(
      (path) => `${workspace.name(path)}: looks like a build's output, so it stays in the preview.`,
    );
    for (const text of [...dropped, ...notes, ...kept]) {
      this.#notes.push(text);
      this.session.activity.emit({ type: 'warning', text });
    }
  }
}

function toBlocks(parts: Part[], guest: Guest, { emit }: Activity): ContentBlock[] {
  const images = parts.flatMap(({ inlineData: media }): ContentBlock[] => {
    if (!media) return [];
    if (guest.acceptsImages && media.mimeType.startsWith('image/'))
      return [{ type: 'image', ...media }];
    emit({
      type: 'warning',
      text: `${guest.name} cannot read ${media.mimeType}, so that is left out.`,
    });
    return [];
  });
  return [{ type: 'text', text: messageText({ role: 'user', parts }) }, ...images];
}
