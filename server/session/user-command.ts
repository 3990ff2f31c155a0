import { runCall, type Toolbox } from '../agent/calls.ts';
import type { Conversation } from '../agent/conversation.ts';
import type { Activity } from '../agent/events.ts';
import { userMessage } from '../model/messages.ts';
import { SHELL_TOOL } from '../policy/rules.ts';

/** What the message that records a user's command begins with. */
export const USER_COMMAND_TAG = '<user_command>';

const CONFINED = 'That command was confined. After !!, one has your real files, network and keys.';

/** Runs `!command` or `!!command`, without hooks or approval, and records it for the model. */
export async function runUserCommand(
  { command, inPlace }: { command: string; inPlace: boolean },
  toolbox: Toolbox,
  conversation: Conversation,
  activity: Activity,
): Promise<void> {
  const { output, hitConfinement } = await runCall(
    { name: SHELL_TOOL, args: { command, in_place: inPlace } },
    { ...toolbox, invoke: (tool, args, context) => tool.run(args, { ...context, isUsers: true }) },
    activity,
  );
  if (hitConfinement) activity.emit({ type: 'info', text: CONFINED });
  const where = inPlace ? 'on the real files' : 'in the preview';
  conversation.begin(`!${command}`);
  conversation.add(
    userMessage(
      `${USER_COMMAND_TAG}\nThe user ran ${where}: ${command}\n${output}\n</user_command>`,
    ),
  );
}
