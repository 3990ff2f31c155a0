import { setImmediate } from 'node:timers/promises';
import { GeminiAgent } from '../sdk/agent.ts';
import { AgentSession } from '../sdk/session.ts';
import type { GeminiAgentOptions } from '../sdk/types.ts';
import type { Editor } from '../tools/emacs-command.ts';
import type { Screen } from './text/screen.ts';

/** What the command line asks of a front end. */
export interface Launch {
  options: GeminiAgentOptions;
  resume?: string;
  sessionId?: string;
  prompt?: string;
}

/** `own` are the options that the front end adds. */
export function openSession(
  { options, resume, sessionId }: Launch,
  own: GeminiAgentOptions,
): AgentSession {
  return new AgentSession(new GeminiAgent({ ...options, ...own }), {
    resume: resume || undefined,
    id: sessionId,
  });
}

/** Waits until the events so far are shown. Without it, a question could appear before its call. */
export function flushEvents(): Promise<void> {
  return setImmediate();
}

/** Prints commands as hook lines. An Emacs may read them, as in M-x shell, but cannot answer. */
export function oneWayEditor(screen: Screen): Editor {
  const args = [
    { name: 'path', type: 'path' } as const,
    { name: 'line', type: 'integer', optional: true } as const,
  ];
  return {
    commands: [{ name: 'open-file', description: 'Shows the user a place.', args }],
    async run(command) {
      await flushEvents();
      screen.hook('emacs-command', command);
      return 'The command was printed. No Emacs is connected to say whether it was carried out.';
    },
  };
}

/** Calls `end` when the process is told to stop, or loses its reader. */
export function onTermination(end: () => void): void {
  for (const signal of ['SIGTERM', 'SIGHUP']) process.once(signal, end);
  process.stdout.on('error', end);
}
