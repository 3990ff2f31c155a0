import type { Content } from '../../../base/disk.ts';
import { LIMITS } from '../../../base/limits.ts';
import { readableDiff, unifiedDiff } from '../../../proposals/text/unified.ts';
import type { Conversation } from '../../agent/conversation.ts';
import type { Arguments } from '../../agent/events.ts';
import { listSpoken } from '../../agent/recap.ts';
import { headAndTail } from '../../agent/tool.ts';
import type { Transcript } from '../text/transcript.ts';

const VERBS = new Map(
  Object.entries({
    read_file: 'Read',
    read_many_files: 'Read',
    list_directory: 'List',
    glob: 'Find',
    grep_search: 'Search for',
    replace: 'Edit',
    write_file: 'Write',
    delete_file: 'Delete',
    run_shell_command: 'Run',
    list_background_processes: 'List the jobs',
    read_background_output: 'Read job',
    stop_background_process: 'Stop job',
    write_todos: 'Plan',
    save_memory: 'Remember',
    google_web_search: 'Search the web for',
    web_fetch: 'Fetch',
    activate_skill: 'Use the skill',
    invoke_agent: 'Ask',
    emacs_command: 'Ask Emacs',
  }),
);

/** The arguments that say what a recorded call was about, the most telling first. */
const SUBJECTS =
  'command pattern file_path dir_path include query fact agent_name name prompt pid'.split(' ');
const REPLAYED_MESSAGES = 300;

export interface Edit {
  before: Content;
  after: Content;
}

/** What a person would call the use of a tool. */
export function wordTool(name: string): string {
  return VERBS.get(name) ?? name;
}

export function describeEdit({ before, after }: Edit): string {
  const isHuge = (before?.length ?? 0) + (after?.length ?? 0) > LIMITS.configBytes;
  return isHuge ? '' : headAndTail(readableDiff(before, after), LIMITS.shownOutputChars);
}

/** Shows a saved conversation as it was shown when it happened, but for thoughts, which are not saved. */
export function replay({ id, record }: Conversation, transcript: Transcript): void {
  const start = Math.max(0, record.length - REPLAYED_MESSAGES);
  transcript.say('info', `Resumed ${id}${start > 0 ? ', of which this is the end' : ''}.`);
  for (const [i, message] of record.slice(start).entries()) {
    for (const { role, text } of listSpoken([message]))
      transcript.say(role === 'user' ? 'input' : 'reply', role === 'user' ? `> ${text}` : text);
    const responses =
      record[start + i + 1]?.parts.flatMap((part) => part.functionResponse ?? []) ?? [];
    for (const [n, { name = '', args = {} }] of message.parts
      .flatMap((part) => part.functionCall ?? [])
      .entries()) {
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
  const [, printed, code] = /^Output: ([^]*)\nExit Code: (\d+)/.exec(output) ?? [];
  if (printed && printed !== '(empty)')
    transcript.show({ type: 'tool-output', id: name, text: `${printed}\n` });
  const isEdit = output.startsWith('Proposed for');
  const [before = '', after = ''] = [read('old_string'), read('new_string') || read('content')].map(
    (text) => text && text.replace(/\n?$/, '\n'),
  );
  const note = isEdit ? 'proposed' : code && `exit ${code}`;
  const diff = isEdit
    ? headAndTail(unifiedDiff(before, after), LIMITS.shownOutputChars)
    : undefined;
  transcript.show({ type: 'tool-result', id: name, name, ok, output, note, durationMs: 0 }, diff);
}
