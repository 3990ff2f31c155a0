import { Failure } from '../../base/errors.ts';
import { type Activity, unlessAborted } from '../agent/events.ts';
import { type Command, findCommand, parseCommand } from '../prompt/command.ts';
import { contextParts, mentionedParts, parsePrompt, type Prompt } from '../prompt/input.ts';
import type { Loaded } from './loaded.ts';
import type { Expanded } from './turn.ts';

/** Attaches a prompt's `@paths`, or runs its `/command`. Most commands leave nothing to send. */
export async function expandPrompt(
  prompt: Prompt,
  { services: { finder, servers }, toolkit: { reader, memory }, runners }: Loaded,
  listCommands: () => Promise<Command[]>,
  activity: Activity,
): Promise<Expanded> {
  const sources = { finder, servers, reader, memory };
  const input = parsePrompt(prompt);
  const { text } = input;
  const called = parseCommand(text);
  if (!called) {
    const attached = [
      ...contextParts(input, sources),
      ...(await mentionedParts(input, sources, activity)),
    ];
    if (input.remarks) finder.workspace.spool.removeRemarks(input.remarks);
    return { text, parts: text.trim() ? [...attached, { text }] : attached };
  }
  const find = async (): Promise<Command | undefined> =>
    findCommand(await listCommands(), called.name);
  // A guest names its own commands only once it has started.
  let command = await find();
  if (!command || command.givesWay)
    command = await unlessAborted(runners.startGuest(), activity.signal).then(find);
  if (!command) throw new Failure(`There is no command /${called.name}. See /help.`, 'input');
  if (command.takesNoArguments && called.args) {
    const warning = `/${command.name} takes no arguments, so "${called.args}" is ignored.`;
    activity.emit({ type: 'warning', text: warning });
  }
  const result = await command.run(called.args, activity);
  if (typeof result === 'string') activity.emit({ type: 'info', text: result });
  return { text, parts: Array.isArray(result) ? [...contextParts(input, sources), ...result] : [] };
}
