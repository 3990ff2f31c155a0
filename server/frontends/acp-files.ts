import { randomUUID } from 'node:crypto';
import type * as acp from '@agentclientprotocol/sdk';
import { isExecutable, readContent, sameContent, statOf } from '../../base/disk.ts';
import { decode } from '../../proposals/text/encoding.ts';
import { Failure, messageOf } from '../../base/errors.ts';
import { readableText } from '../../proposals/text/patch.ts';
import { carryOut, record, type Review, review } from '../../proposals/review/review.ts';
import { revise, withLf } from '../../proposals/text/revise.ts';
import { unlessAborted } from '../agent/events.ts';
import type { Session } from '../sdk/session.ts';

const CHOICES: acp.PermissionOption[] = [
  { optionId: 'accept', kind: 'allow_once', name: 'Accept' },
  { optionId: 'reject', kind: 'reject_once', name: 'Reject' },
];

/** An ACP client's side of the files: its unsaved text, and its verdict on proposals. */
export class ClientFiles {
  /** The files whose proposals the client has yet to decide on. */
  readonly proposed = new Set<string>();
  readonly #known = new Set<string>();

  constructor(
    private readonly session: Session,
    private readonly client: acp.AgentContext,
    private readonly can: acp.FileSystemCapabilities,
  ) {}

  /**
   * Asks for the text of `paths`, and with `all` of every earlier file. ACP has no list of buffers.
   */
  async refresh(paths: string[], all: boolean = false): Promise<void> {
    const { workspace, id: sessionId } = this.session;
    for (const given of this.can.readTextFile
      ? new Set([...paths, ...(all ? this.#known : [])])
      : []) {
      try {
        const path = workspace.resolve(given);
        const disk = readContent(path);
        const original = disk && decode(disk);
        if (!original) continue;
        workspace.addBuffer({ path });
        const { content } = await this.client.request('fs/read_text_file', { sessionId, path });
        const bytes = revise(original, withLf(content.replace(/^\ufeff/, '')));
        if (!sameContent(bytes, disk)) workspace.addBuffer({ path, content: bytes });
        this.#known.add(path);
      } catch {
        // What the client cannot give is read from the disk, where a tool reports any real trouble.
      }
    }
  }

  /**
   * Shows each proposal as a diff, and writes it if it is approved. A cancelled one stays pending.
   */
  async offer(signal: AbortSignal): Promise<void> {
    const { workspace, id: sessionId } = this.session;
    const batch = randomUUID();
    for (const path of this.proposed) {
      const shown = signal.aborted ? undefined : await this.#review(path);
      if (!shown) continue;
      const toolCallId = randomUUID();
      const [oldText, newText] = [
        readableText(shown.current, shown.charset),
        readableText(shown.merged, shown.charset),
      ];
      const content: acp.ToolCallContent[] =
        newText === undefined
          ? []
          : [{ type: 'diff', path, oldText: shown.current && oldText, newText }];
      const toolCall = {
        toolCallId,
        title: `${shown.kind} ${workspace.name(path)}`,
        kind: shown.merged ? 'edit' : 'delete',
        status: 'pending',
        content,
        locations: [{ path }],
      } satisfies acp.ToolCall;
      await this.client.notify('session/update', {
        sessionId,
        update: { sessionUpdate: 'tool_call', ...toolCall },
      });
      let ending: Partial<acp.ToolCallUpdate> = { status: 'completed' };
      try {
        if (shown.conflict) throw new Failure('It conflicts with your own edits.');
        const { outcome } = await unlessAborted(
          this.client.request<acp.RequestPermissionResponse>('session/request_permission', {
            sessionId,
            toolCall,
            options: CHOICES,
          }),
          signal,
        );
        if (outcome.outcome !== 'selected') throw new Failure('The review was cancelled.');
        if (outcome.optionId === 'accept') {
          await this.#accept(shown, batch);
        } else {
          this.#record(shown, { after: shown.current, rejected: true }, batch);
          ending = { status: 'failed' };
        }
        this.proposed.delete(path);
      } catch (error) {
        ending = {
          status: 'failed',
          content: [
            {
              type: 'content',
              content: { type: 'text', text: `${messageOf(error)} The proposal is still pending.` },
            },
          ],
        };
      }
      await this.client.notify('session/update', {
        sessionId,
        update: { sessionUpdate: 'tool_call_update', toolCallId, ...ending },
      });
    }
  }

  async #review(path: string): Promise<Review | undefined> {
    await this.refresh([path]);
    const proposal = this.session.workspace.spool.get(path);
    return proposal && review(this.session.workspace, proposal);
  }

  async #accept(shown: Review, batch: string): Promise<void> {
    const { workspace, id: sessionId } = this.session;
    // The user may have typed while the question was open.
    await this.refresh([shown.path]);
    const { path, current, merged, conflict, executable } = review(workspace, shown);
    if (conflict) throw new Failure('It conflicts with what you have just typed.');
    const now = { ...shown, current, merged };
    const wasExecutable = isExecutable(statOf(path));
    const text = merged && decode(merged, shown.charset);
    // The protocol carries only text, so other encodings are written from here unless they are
    // unsaved.
    const isPlain =
      text &&
      !text.bom &&
      text.charset === 'utf-8' &&
      text.text.isWellFormed() &&
      executable === undefined;
    if (this.can.writeTextFile && text && (isPlain || !sameContent(current, readContent(path)))) {
      await this.client.request('fs/write_text_file', { sessionId, path, content: text.text });
      await this.refresh([path]);
    } else {
      workspace.spool.locked(() =>
        carryOut(workspace, { ...now, before: current, after: merged }, executable),
      );
    }
    this.#record(now, { after: merged, wasExecutable }, batch);
  }

  #record(
    shown: Review,
    decision: { after: Buffer | null; rejected?: boolean; wasExecutable?: boolean },
    batch: string,
  ): void {
    record(this.session.workspace, { ...shown, before: shown.current, ...decision }, batch);
  }
}
