import { spawn } from 'node:child_process';
import * as z from 'zod';
import { Failure, tryTo } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import type { Warn } from '../config/files.ts';
import { expandVariables } from '../config/layer.ts';
import type { HookGroups } from '../config/schema.ts';
import { endGroup } from '../shell/groups.ts';
import {
  type Hook,
  HOOK_EVENTS,
  type HookEvent,
  type HookInput,
  type HookOutput,
  renameKeys,
} from './events.ts';

/** How long to wait for output after a hook has exited, if a child of it keeps the pipe open. */
const TRAILING_MS = 100;

/** A field of the wrong type is dropped alone, so that it cannot cancel a denial beside it. */
const lenient = <T>(schema: z.ZodType<T>): z.ZodType<T | undefined> =>
  schema.optional().catch(undefined);

const outputSchema = z.lazy(() =>
  z.object({
    decision: lenient(
      z
        .string()
        .toLowerCase()
        .pipe(z.enum(['allow', 'deny', 'block', 'ask'])),
    ),
    continue: lenient(z.boolean()),
    suppressOutput: lenient(z.boolean()),
    reason: lenient(z.string()),
    stopReason: lenient(z.string()),
    systemMessage: lenient(z.string()),
    hookSpecificOutput: lenient(z.looseObject({})),
  }),
);

type Definition = HookGroups[number]['hooks'][number];

/** The hooks of a `hooks` table, each run by bash in the project's folder. */
export function commandHooks(
  table: Record<string, HookGroups>,
  env: Record<string, string>,
  warn: Warn,
): Hook[] {
  return Object.entries(table).flatMap(([event, groups]) => {
    if (!HOOK_EVENTS.includes(event)) {
      warn(
        `hooks.${event} is not an event, so its hooks never run. The events are ${HOOK_EVENTS.join(', ')}.`,
      );
      return [];
    }
    for (const { matcher = '' } of groups)
      if (matcher.trim() !== '*' && !tryTo(() => new RegExp(matcher)))
        warn(
          `hooks.${event}: the matcher "${matcher}" is no regular expression, so it matches only that text.`,
        );
    return groups.flatMap(({ matcher, sequential, hooks }) =>
      hooks.map((definition): Hook => ({
        event: event as HookEvent,
        name: definition.name ?? definition.command,
        identity: `${definition.name}\0${definition.command}`,
        matcher,
        sequential,
        run: (input, signal) => runHook(definition, input, env, signal),
      })),
    );
  });
}

async function runHook(
  definition: Definition,
  input: HookInput,
  inherited: Record<string, string>,
  signal: AbortSignal,
): Promise<HookOutput | void> {
  const timeout = definition.timeout || 60_000;
  const { cwd, sessionId } = input;
  const own = Object.entries(definition.env ?? {}).map(
    ([name, value]) => [name, expandVariables(value, inherited)] as const,
  );
  const env = {
    ...inherited,
    GEMINI_PROJECT_DIR: cwd,
    GEMINI_CWD: cwd,
    CLAUDE_PROJECT_DIR: cwd,
    GEMINI_SESSION_ID: sessionId,
    ...Object.fromEntries(own),
  };
  const child = spawn('bash', ['--norc', '-c', definition.command], { cwd, env, detached: true });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'] as const) {
    child[name].setEncoding('utf8').on('data', (text: string) => {
      if (output[name].length < LIMITS.inputBytes) output[name] += text;
    });
  }
  const toSnakeCase = (key: string): string => key.replaceAll(/[A-Z]/g, '_$&').toLowerCase();
  // A hook is free not to read its input.
  child.stdin.on('error', () => {}).end(JSON.stringify(renameKeys(input, toSnakeCase)));

  const deadline = new AbortController();
  const timer = setTimeout(() => deadline.abort(), timeout);
  const limit = AbortSignal.any([signal, deadline.signal]);
  const stop = (): void => void (child.pid && endGroup(child.pid));
  limit.addEventListener('abort', stop);
  const code = await new Promise<number | null>((resolve, reject) => {
    child.on('error', reject).on('close', resolve);
    child.on('exit', (status) => setTimeout(resolve, TRAILING_MS, status).unref());
  }).finally(() => {
    clearTimeout(timer);
    limit.removeEventListener('abort', stop);
  });
  signal.throwIfAborted();
  if (limit.aborted) throw new Failure(`it timed out after ${timeout} ms`);
  return parseHookOutput(output.stdout.trim() || output.stderr.trim(), code);
}

/** JSON decides, whatever the exit code. For other text, the exit code says what it means. */
function parseHookOutput(text: string, code: number | null): HookOutput | undefined {
  const dropNull = (_key: string, value: unknown): unknown => value ?? undefined;
  const json = text.startsWith('{') && tryTo((): unknown => JSON.parse(text, dropNull));
  if (json) return outputSchema.parse(json);
  if (code === 0) return text ? { systemMessage: text } : undefined;
  if (code === 2 || (code !== 1 && text)) return { decision: 'deny', reason: text || undefined };
  throw new Failure(text || `it ended with ${code ?? 'a signal'}`);
}
