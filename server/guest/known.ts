import { accessSync, constants } from 'node:fs';
import { basename, delimiter, resolve } from 'node:path';
import { isFolder } from '../../base/disk.ts';
import { Failure } from '../../base/errors.ts';
import type { Config } from '../config/config.ts';
import { childEnvironment } from '../config/secrets.ts';
import { GUEST_PREFIX } from '../model/models.ts';
import { splitWords } from '../shell/quote.ts';
import { chooseSandbox } from '../shell/sandbox.ts';

/** How to start a guest. */
export interface GuestCommand {
  name: string;
  argv: string[];
  env: Record<string, string>;
}

/**
 * A user without a key is offered the first of these that is installed. Gemini CLI is last, since it
 * is said to refuse personal plans.
 */
const KNOWN = new Map(
  Object.entries({
    claude: { command: 'claude-agent-acp', npm: '@agentclientprotocol/claude-agent-acp' },
    codex: { command: 'codex-acp', npm: '@agentclientprotocol/codex-acp' },
    opencode: { command: 'opencode acp', npm: 'opencode-ai' },
    qwen: { command: 'qwen --acp', npm: '@qwen-code/qwen-code' },
    gemini: { command: 'gemini --acp', npm: '@google/gemini-cli' },
  }),
);

/** The guest that a model's name stands for, if it does. */
export function parseGuest(model: string): string | undefined {
  return model.startsWith(GUEST_PREFIX) ? model.slice(GUEST_PREFIX.length) : undefined;
}

/** The guests that could be started now, as names of models. */
export function listGuests(config: Config): string[] {
  const names = new Set([
    ...KNOWN.keys(),
    ...Object.keys(config.settings.geminiEmacs?.guests ?? {}),
  ]);
  return [...names]
    .filter((name) => !findBan(name, config) && findProgram(readCommand(name, config)[0], config))
    .map((name) => GUEST_PREFIX + name);
}

/** `name` is a known one, one from the settings, or a whole command. */
export function findGuest(name: string, config: Config): GuestCommand {
  const { settings, commandEnv } = config;
  const ban = findBan(name, config);
  if (ban) throw new Failure(`The guest ${name} is ruled out by ${ban}.`, 'config');
  const own = settings.geminiEmacs?.guests?.[name];
  const [word, ...args] = readCommand(name, config);
  const program = findProgram(word, config);
  if (!program) {
    const npm = !own && KNOWN.get(name)?.npm;
    const advice = npm
      ? `Install it with: npm install -g ${npm}`
      : `The known guests are ${[...KNOWN.keys()].join(', ')}. One that you add to the settings is known after a restart.`;
    throw new Failure(`The guest's program, ${word ?? ''}, is not on the PATH. ${advice}`, 'input');
  }
  // Gemini's key is for Gemini CLI alone, unless the settings pass it on.
  const { GEMINI_API_KEY, GOOGLE_API_KEY, GEMINI_CLI_CUSTOM_HEADERS } = commandEnv;
  const keys = Object.entries({ GEMINI_API_KEY, GOOGLE_API_KEY, GEMINI_CLI_CUSTOM_HEADERS });
  const isGemini = name === 'gemini' || basename(program) === 'gemini';
  const env = {
    ...childEnvironment(commandEnv, settings.security?.environmentVariableRedaction),
    ...Object.fromEntries(keys.filter(([, value]) => isGemini && value)),
    ...own?.env,
  };
  const isCommand = !own && !KNOWN.has(name);
  return {
    name: isCommand ? basename(program) : name,
    argv: [program, ...args],
    env: env as Record<string, string>,
  };
}

function readCommand(name: string, { settings }: Config): string[] {
  const { command = KNOWN.get(name)?.command ?? name, args = [] } =
    settings.geminiEmacs?.guests?.[name] ?? {};
  return [...splitWords(command), ...args];
}

/** A guest goes to a vendor of its own, and runs its commands itself, so these settings exclude it. */
function findBan(name: string, config: Config): string | undefined {
  const { geminiEmacs, security, admin } = config.settings;
  const allowed = geminiEmacs?.allowedGuests;
  if (allowed) return allowed.includes(name) ? undefined : 'geminiEmacs.allowedGuests';
  if (security?.auth?.enforcedType) return 'security.auth.enforcedType';
  if (geminiEmacs?.allowedEndpoints) return 'geminiEmacs.allowedEndpoints';
  if (admin?.secureModeEnabled) return 'admin.secureModeEnabled';
  return chooseSandbox(config) && 'tools.sandbox';
}

function findProgram(word: string = '', { commandEnv, project }: Config): string | undefined {
  const folders = word.includes('/')
    ? ['']
    : (commandEnv.PATH ?? '').split(delimiter).filter(Boolean);
  return folders.map((folder) => resolve(project.cwd, folder, word)).find(isProgram);
}

function isProgram(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return !isFolder(path);
  } catch {
    return false;
  }
}
