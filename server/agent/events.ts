import { EventEmitter, on } from 'node:events';
import { Failure } from '../../base/errors.ts';
import type { Outcome } from '../../proposals/spool/types.ts';
import type { ModelEvent } from '../model/model.ts';

export type Arguments = Record<string, unknown>;
/** What a tool does. A `custom` one is the program's own. */
export type ToolKind = 'read' | 'edit' | 'execute' | 'fetch' | 'other' | 'custom';

export interface Todo {
  description: string;
  status: 'pending' | 'in_progress' | 'completed' | 'cancelled';
}

/** The terminal of a running command. */
export interface Terminal {
  write: (data: string) => void;
  resize: (columns: number, rows: number) => void;
  /** How the command is reading: lines, lines that it hides, or single keys. */
  mode: () => 'line' | 'secret' | 'keys';
}

/** What a reviewing model has said of a line. `name` is the path from the project's root. */
export interface Finding {
  path: string;
  name: string;
  line: number;
  text: string;
}

/** What /review has found, and the task if it was about proposals. */
export interface Findings {
  title: string;
  findings: Finding[];
  task?: string;
}

export type StopReason = 'finished' | 'cancelled' | 'stopped';

/** All that happens in a turn. Every front end, and the audit log, is a reader of these. */
export type AgentEvent = (
  | ModelEvent
  | { type: 'prompt'; text: string }
  | {
      type: 'tool-call';
      id: string;
      name: string;
      args: Arguments;
      summary: string;
      kind: ToolKind;
    }
  | { type: 'decision'; name: string; args: Arguments; decision: 'allow' | 'deny'; by: string }
  /** Output of a running tool. If it has a terminal, this is raw. */
  | { type: 'tool-output'; id: string; text: string }
  | { type: 'terminal'; id: string; terminal: Terminal; color: boolean }
  | {
      type: 'tool-result';
      id: string;
      name: string;
      ok: boolean;
      output: string;
      note?: string;
      durationMs: number;
    }
  | { type: 'proposal'; path: string }
  | { type: 'outcome'; outcome: Outcome }
  | { type: 'todos'; todos: Todo[] }
  /** A confined job has begun to listen on this port. It can come between turns too. */
  | { type: 'listening'; port: number }
  /** With `resumed`, the text sums up a conversation that has just been opened. */
  | { type: 'info'; text: string; resumed?: true; review?: Findings }
  /** A prompt that is handed back to the user, to edit and send again. */
  | { type: 'draft'; text: string }
  | { type: 'done'; reason: StopReason }
) & {
  /** The subagent that it happened in, if any. */
  subagent?: string;
};

export type Emit = (event: AgentEvent) => void;

/** How work in a turn is cancelled, and how it reports what happens. */
export interface Activity {
  signal: AbortSignal;
  emit: Emit;
}

/** Ends a turn on purpose, as a hook may. */
export class Halt extends Failure {}

/** Turns work that emits events into a stream of them. Leaving the stream cancels the work. */
export async function* streamEvents(
  work: (activity: Activity) => Promise<void>,
  signal?: AbortSignal,
): AsyncGenerator<AgentEvent, void> {
  const controller = new AbortController();
  const cancel = (): void => controller.abort();
  if (signal?.aborted) cancel();
  signal?.addEventListener('abort', cancel);
  const emitter = new EventEmitter();
  const events = on(emitter, 'event', { close: ['end'] }) as AsyncIterable<[AgentEvent]>;
  let ended = false;
  const running = work({
    signal: controller.signal,
    emit: (event) => emitter.emit('event', event),
  });
  const settled = Promise.allSettled([running]).then(() => {
    signal?.removeEventListener('abort', cancel);
    ended = true;
    return emitter.emit('end');
  });
  try {
    for await (const [event] of events) yield event;
    await running;
  } finally {
    if (!ended) cancel();
    await settled;
  }
}

/** Waits for `promise`, but no longer than `signal` allows. */
export function unlessAborted<T>(promise: Promise<T> | T, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason as Error);
    if (signal.aborted) abort();
    signal.addEventListener('abort', abort);
    void Promise.resolve(promise)
      .then(resolve, reject)
      .finally(() => signal.removeEventListener('abort', abort));
  });
}
