import { randomUUID } from 'node:crypto';
import { join, relative } from 'node:path';
import type * as acp from '@agentclientprotocol/sdk';
import { readContent, sameContent } from '../../../base/disk.ts';
import { decode } from '../../../base/encoding.ts';
import { errorMessage, Failure } from '../../../base/errors.ts';
import { realPath } from '../../../base/paths.ts';
import type { Choice } from '../../../proposals/review/choice.ts';
import { decide, recordEdits } from '../../../proposals/review/decide.ts';
import { compare } from '../../../proposals/review/hunks.ts';
import { digestReview, listPaths, pendingReviews } from '../../../proposals/review/review.ts';
import type { Review } from '../../../proposals/review/types.ts';
import { nameReview } from '../../../proposals/review/words.ts';
import { withLf } from '../../../proposals/text/format.ts';
import { revise } from '../../../proposals/text/revise.ts';
import { readableText } from '../../../proposals/text/unified.ts';
import type { Workspace } from '../../../proposals/workspace.ts';
import { unlessAborted } from '../../agent/events.ts';

const CHOICES: acp.PermissionOption[] = [
  { optionId: 'accept', kind: 'allow_once', name: 'Accept' },
  { optionId: 'reject', kind: 'reject_once', name: 'Reject' },
];

/** Reads unsaved text from an ACP client, and has its user accept or reject proposals. */
export class ClientFiles {
  /** The files whose proposals the client has yet to decide on. */
  readonly proposed = new Set<string>();
  readonly #readPaths = new Set<string>();
  /** The files with CRLF that the client gives with LF, and so converts when it saves. */
  readonly #converted = new Set<string>();
  /** The journal's step for the accepts of this turn, which undo takes back together. */
  #step?: number;

  constructor(
    private readonly workspace: Workspace,
    private readonly client: acp.AgentContext,
    private readonly capabilities: acp.FileSystemCapabilities,
    private readonly sessionId: string,
    /** The folder as the client names it, which may be a symbolic link. */
    private readonly cwd: string,
  ) {}

  /**
   * Asks for the text of `paths`. With `all`, asks again for every file that was read before, since
   * ACP has no way to list the unsaved ones.
   */
  async refresh(paths: string[], all: boolean = false): Promise<void> {
    const { workspace, sessionId } = this;
    if (!this.capabilities.readTextFile) return;
    for (const given of new Set([...paths, ...(all ? this.#readPaths : [])])) {
      try {
        const path = workspace.resolve(given);
        const disk = readContent(path);
        const original = disk && decode(disk);
        if (!original) continue;
        workspace.addBuffer({ path });
        const { content } = await this.client.request('fs/read_text_file', {
          sessionId,
          path: this.#toClientPath(path),
        });
        if (original.text.includes('\r\n') && !content.includes('\r\n')) this.#converted.add(path);
        else this.#converted.delete(path);
        const bytes = revise(original, withLf(content.replace(/^\ufeff/, '')));
        if (!sameContent(bytes, disk)) workspace.addBuffer({ path, content: bytes });
        this.#readPaths.add(path);
      } catch {
        // What the client cannot give is read from the disk, where a tool reports any real trouble.
      }
    }
  }

  /** Shows each proposal as a diff, and writes it if it is approved. A cancelled one stays pending. */
  async offer(signal: AbortSignal): Promise<void> {
    this.#step = undefined;
    for (const path of this.proposed) {
      if (signal.aborted) return;
      await this.refresh([path]);
      const review = pendingReviews(this.workspace).find((one) => one.path === path);
      if (review) await this.#offerOne(review, signal);
    }
  }

  /** A real path as the client would write it. */
  #toClientPath(path: string): string {
    const spelt = join(this.cwd, relative(this.workspace.project.cwd, path));
    return realPath(spelt) === path ? spelt : path;
  }

  async #offerOne(review: Review, signal: AbortSignal): Promise<void> {
    const { workspace, sessionId } = this;
    const toolCall = describeReview(
      review,
      nameReview(workspace, review),
      this.#toClientPath(review.path),
    );
    const update = (update: acp.SessionUpdate): Promise<void> =>
      this.client.notify('session/update', { sessionId, update });
    await update({ sessionUpdate: 'tool_call', ...toolCall });
    let ending: Partial<acp.ToolCallUpdate>;
    try {
      if (review.conflict) throw new Failure('It conflicts with your own edits.');
      const question = { sessionId, toolCall, options: CHOICES };
      const { outcome } = await unlessAborted(
        this.client.request<acp.RequestPermissionResponse>('session/request_permission', question),
        signal,
      );
      if (outcome.outcome !== 'selected') throw new Failure('The review was cancelled.');
      const verdict = outcome.optionId === 'accept' ? 'accept' : 'reject';
      await this.#decide(review, verdict);
      for (const path of listPaths(review)) this.proposed.delete(path);
      ending = { status: verdict === 'accept' ? 'completed' : 'failed' };
    } catch (error) {
      const text = `${errorMessage(error)} The proposal is still pending.`;
      ending = {
        status: 'failed',
        content: [{ type: 'content', content: { type: 'text', text } }],
      };
    }
    await update({ sessionUpdate: 'tool_call_update', toolCallId: toolCall.toolCallId, ...ending });
  }

  async #decide(review: Review, verdict: Choice['verdict']): Promise<void> {
    const { workspace, sessionId } = this;
    const { path, proposal, source, current: opened, merged, charset } = review;
    // The user may have typed while the question was open.
    await this.refresh(listPaths(review));
    const sides = {
      revision: proposal.revision,
      opened,
      own: workspace.current(source?.path ?? path),
    };
    // The protocol carries only text, so a file in another encoding is written from here, unless
    // it is unsaved.
    const text = merged && decode(merged, charset);
    const isPlain = text?.charset === 'utf-8' && !text.bom && text.text.isWellFormed();
    const held =
      !!this.capabilities.writeTextFile && !!text && (isPlain || !!workspace.unsaved(path));
    const choice = { path, verdict, digest: digestReview(review), sides, held };
    const { step, edits, failed } = decide(workspace, [choice], this.#step);
    this.#step = step;
    if (failed[0]) throw new Failure(failed[0].error);
    const made: string[] = [];
    try {
      for (const { after, id } of edits) {
        const whole = (after && decode(after, charset)?.text) ?? '';
        const content = this.#converted.has(source?.path ?? path) ? withLf(whole) : whole;
        await this.client.request('fs/write_text_file', {
          sessionId,
          path: this.#toClientPath(path),
          content,
        });
        made.push(id);
        await this.refresh([path]);
      }
    } finally {
      recordEdits(workspace, made, step);
    }
  }
}

function describeReview(review: Review, name: string, path: string): acp.ToolCall {
  const { kind, current, merged, charset } = review;
  const [oldText, newText] = [readableText(current, charset), readableText(merged, charset)];
  return {
    toolCallId: randomUUID(),
    title: [`${kind} ${name}`, ...compare(review).notes].join(', '),
    kind: kind === 'rename' ? 'move' : merged ? 'edit' : 'delete',
    status: 'pending',
    content:
      newText === undefined ? [] : [{ type: 'diff', path, oldText: current && oldText, newText }],
    locations: [{ path }],
  };
}
