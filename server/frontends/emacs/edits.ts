import type { Content } from '../../../base/disk.ts';
import { LIMITS } from '../../../base/limits.ts';
import { readableDiff } from '../../../proposals/text/unified.ts';
import type { AgentEvent } from '../../agent/events.ts';
import { headAndTail } from '../../agent/tool.ts';

interface Edit {
  before: Content;
  after: Content;
}

/** Finds the diff to show with the result of a tool that edits. */
export class EditDiffs {
  /** Events are read later than they happen, so each edit waits here for its `proposal` event. */
  readonly #queue: Edit[] = [];
  #isEditTool = false;
  #last?: Edit;

  add(before: Content, after: Content): void {
    this.#queue.push({ before, after });
  }

  /** Call it with each event. For such a result, it gives the diff of the call's last edit. */
  follow(event: AgentEvent): string | undefined {
    if (event.type === 'tool-call')
      [this.#isEditTool, this.#last] = [event.kind === 'edit', undefined];
    if (event.type === 'proposal') this.#last = this.#queue.shift() ?? this.#last;
    const edit = event.type === 'tool-result' && this.#isEditTool ? this.#last : undefined;
    if (edit) this.#last = undefined;
    return edit && describeEdit(edit);
  }
}

function describeEdit({ before, after }: Edit): string {
  const isHuge = (before?.length ?? 0) + (after?.length ?? 0) > LIMITS.configBytes;
  return isHuge ? '' : headAndTail(readableDiff(before, after), LIMITS.shownOutputChars);
}
