// A resumed conversation is shown from a recording of what Emacs showed. There is none for a turn
// that ran outside Emacs or was killed, so that is rebuilt from its messages.
import { LIMITS } from '../../../base/limits.ts';
import { unifiedDiff } from '../../../proposals/text/unified.ts';
import type { Conversation } from '../../agent/conversation.ts';
import type { Shown } from '../../agent/log.ts';
import type { Arguments } from '../../agent/events.ts';
import { listSpoken } from '../../agent/recap.ts';
import { headAndTail } from '../../agent/tool.ts';
import { listCalls, type Message } from '../../model/messages.ts';
import { parseCommandResult } from '../../tools/run-shell-command.ts';
import { COLORS } from '../text/screen.ts';
import type { ScreenFor, Style, Transcript } from '../text/transcript.ts';

/** The arguments that say what a recorded call was about, the most telling first. */
const SUBJECTS =
  'command pattern file_path dir_path include query fact agent_name name prompt pid'.split(' ');
const REPLAYED_CHARS = 500_000;
/** About how much of a message is shown, for counting towards `REPLAYED_CHARS`. */
const MESSAGE_CHARS = 1500;

/** Collects what is shown, to be saved with the conversation's next messages. */
export class Recording {
  #shown: Shown[] = [];

  /** Adds text that is on the screen. Each prompt is a block of its own. */
  add(style: Style, text: string): void {
    const last = this.#shown.at(-1);
    if (last?.[0] === style && style !== 'input') last[1] += text;
    else this.#shown.push([style, text]);
  }

  save(conversation: Conversation): void {
    if (conversation.noteShown(this.#shown)) this.#shown = [];
  }

  /** Starts again for another conversation, to which the last `queued` prompts belong. */
  restart(queued: number): void {
    const prompts = this.#shown.filter(([style]) => style === 'input');
    this.#shown = prompts.slice(Math.max(0, prompts.length - queued));
  }
}

export function replay(
  conversation: Conversation,
  transcript: Transcript,
  screenFor: ScreenFor,
): void {
  const past = conversation.readPast();
  let room = REPLAYED_CHARS;
  const fills = (item: Shown | Message): boolean =>
    (room -= Array.isArray(item) ? item[1].length : MESSAGE_CHARS) < 0;
  const start = Math.max(0, past.findLastIndex(fills));
  transcript.say(
    'info',
    `Resumed ${conversation.id}${start > 0 ? ', of which this is the end' : ''}.`,
  );
  for (const [i, item] of past.slice(start).entries()) {
    if (Array.isArray(item)) {
      const screen = screenFor(item[0] as Style);
      screen?.write(item[1], COLORS);
      screen?.endLine();
    } else {
      replayMessage(transcript, item, past[start + i + 1]);
    }
  }
}

function replayMessage(transcript: Transcript, message: Message, next?: Shown | Message): void {
  for (const { role, text } of listSpoken([message]))
    transcript.say(role === 'user' ? 'input' : 'reply', role === 'user' ? `\n> ${text}` : text);
  const parts = next && !Array.isArray(next) ? next.parts : [];
  const responses = parts.flatMap((part) => part.functionResponse ?? []);
  for (const [n, { name = '', args = {} }] of listCalls(message).entries()) {
    const { output, error } = responses[n]?.response ?? {};
    replayCall(
      transcript,
      name,
      args,
      typeof output === 'string'
        ? { ok: true, output }
        : { ok: false, output: typeof error === 'string' ? error : 'Interrupted.' },
    );
  }
}

function replayCall(
  transcript: Transcript,
  name: string,
  args: Arguments,
  { ok, output }: { ok: boolean; output: string },
): void {
  const read = (key: string): string =>
    [args[key]]
      .flat()
      .filter((one) => /string|number/.test(typeof one))
      .join(', ');
  const summary = SUBJECTS.map(read).find(Boolean) ?? '';
  transcript.show({ type: 'tool-call', id: name, name, args, summary, kind: 'other' });
  const { output: printed, exitCode } = parseCommandResult(output);
  if (printed) transcript.show({ type: 'tool-output', id: name, text: `${printed}\n` });
  const isEdit = ok && ['replace', 'write_file', 'delete_file'].includes(name);
  const [before = '', after = ''] = [read('old_string'), read('new_string') || read('content')].map(
    (text) => text && text.replace(/\n?$/, '\n'),
  );
  const note = isEdit ? 'proposed' : exitCode && `exit ${exitCode}`;
  const diff = isEdit
    ? headAndTail(unifiedDiff(before, after), LIMITS.shownOutputChars)
    : undefined;
  transcript.show({ type: 'tool-result', id: name, name, ok, output, note, durationMs: 0 }, diff);
}
