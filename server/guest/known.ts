import { accessSync, constants } from 'node:fs';
import { basename, delimiter, dirname, resolve } from 'node:path';
import { isFolder } from '../../base/disk.ts';
import { Failure } from '../../base/errors.ts';
import { realPath } from '../../base/paths.ts';
import type { Config } from '../config/config.ts';
import { resolveUserPath } from '../config/locations.ts';
import { childEnvironment, confinedEnvironment } from '../config/secrets.ts';
import { GUEST_PREFIX } from '../model/models.ts';
import type { GuestNeeds } from '../shell/confine/open-jail.ts';
import { splitWords } from '../shell/quote.ts';
import { chooseSandbox } from '../shell/sandbox.ts';

/** How to start a guest. */
export interface GuestCommand {
  name: string;
  argv: string[];
  env: Record<string, string>;
  /** What it needs to run confined, and its variables in the jail. A string says why it cannot. */
  confined: (GuestNeeds & { env: Record<string, string> }) | string;
}

interface KnownGuest {
  command: string;
  npm: string;
  /** `hosts`, `folders` and `login` are lists, separated by spaces. */
  hosts: string;
  folders: string;
  /** Its tokens are renewed as they are used, so these files must be the real ones. */
  login: string;
  /** The variables that hold its keys. */
  keys: RegExp;
  /** Variables for a jail only. They turn off what needs further hosts, or cannot work there. */
  inJail?: Record<string, string>;
}

/**
 * A user without a key is offered the first of these that is installed. Gemini CLI is last, since it
 * is said to refuse personal plans.
 */
const KNOWN = new Map(
  Object.entries<KnownGuest>({
    claude: {
      command: 'claude-agent-acp',
      npm: '@agentclientprotocol/claude-agent-acp',
      hosts: 'api.anthropic.com console.anthropic.com platform.claude.com claude.ai',
      folders: '~/.claude ~/.claude.json $CLAUDE_CONFIG_DIR',
      login: '~/.claude/.credentials.json $CLAUDE_CONFIG_DIR/.credentials.json',
      keys: /^(ANTHROPIC|CLAUDE)_/,
      inJail: { CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC: '1' },
    },
    codex: {
      command: 'codex-acp',
      npm: '@agentclientprotocol/codex-acp',
      hosts: 'api.openai.com auth.openai.com chatgpt.com *.chatgpt.com',
      folders: '~/.codex $CODEX_HOME',
      login: '~/.codex/auth.json $CODEX_HOME/auth.json',
      keys: /^(OPENAI|CODEX)_/,
      // Its own sandbox is bubblewrap too, which Ubuntu does not let start inside ours.
      inJail: { INITIAL_AGENT_MODE: 'agent-full-access' },
    },
    opencode: {
      command: 'opencode acp',
      npm: 'opencode-ai',
      hosts: 'opencode.ai *.opencode.ai models.dev',
      folders: '~/.local/share/opencode ~/.config/opencode ~/.cache/opencode',
      login: '~/.local/share/opencode/auth.json',
      keys: /^OPENCODE_|^(ANTHROPIC|OPENAI|OPENROUTER)_/,
      inJail: { OPENCODE_DISABLE_AUTOUPDATE: '1' },
    },
    qwen: {
      command: 'qwen --acp',
      npm: '@qwen-code/qwen-code',
      hosts: '*.qwen.ai dashscope.aliyuncs.com dashscope-intl.aliyuncs.com',
      folders: '~/.qwen',
      login: '~/.qwen/oauth_creds.json',
      keys: /^(QWEN|DASHSCOPE|OPENAI)_/,
    },
    gemini: {
      command: 'gemini --acp',
      npm: '@google/gemini-cli',
      hosts:
        'generativelanguage.googleapis.com cloudcode-pa.googleapis.com oauth2.googleapis.com www.googleapis.com aiplatform.googleapis.com',
      folders: '~/.gemini',
      login: '~/.gemini/oauth_creds.json',
      keys: /^(GEMINI|GOOGLE)_/,
    },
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
  const given = {
    ...(Object.fromEntries(keys.filter(([, value]) => isGemini && value)) as GuestCommand['env']),
    ...own?.env,
  };
  const isCommand = !own && !KNOWN.has(name);
  return {
    name: isCommand ? basename(program) : name,
    argv: [program, ...args],
    env: {
      ...childEnvironment(commandEnv, settings.security?.environmentVariableRedaction),
      ...given,
    },
    confined: findNeeds(name, program, given, config),
  };
}

/** `given` are the variables that it gets in any case. */
function findNeeds(
  name: string,
  program: string,
  given: Record<string, string>,
  { settings, commandEnv, project, locations }: Config,
): GuestCommand['confined'] {
  const [known, own] = [KNOWN.get(name), settings.geminiEmacs?.guests?.[name]];
  if (own?.confined === false) return `geminiEmacs.guests.${name}.confined is false.`;
  if (!known && !own?.confined && !own?.hosts)
    return 'Its hosts and its login are not known. geminiEmacs.guests can give them.';
  const redaction = settings.security?.environmentVariableRedaction;
  const keys = Object.keys(commandEnv).filter((one) => known?.keys.test(one));
  const allowed = [...keys, ...(redaction?.allowed ?? [])];
  const env = {
    ...known?.inJail,
    ...confinedEnvironment(commandEnv, { ...redaction, allowed }),
    ...given,
  };
  const locate = (paths: string[]): string[] =>
    paths.flatMap((path) => {
      const [, variable = '', rest] = /^\$(\w+)(.*)/.exec(path) ?? [];
      const full = variable ? env[variable] && env[variable] + rest : path;
      return full ? realPath(resolveUserPath(full, project.cwd, env.HOME ?? locations.home)) : [];
    });
  // The user has pointed it at these servers.
  const servers = Object.entries(env)
    .filter(([one]) => one.endsWith('_BASE_URL') && (known?.keys.test(one) || one in given))
    .flatMap(([, address]) => (URL.canParse(address) ? new URL(address).host : []));
  const login = locate([...(known?.login.split(' ') ?? []), ...(own?.login ?? [])]);
  return {
    env,
    hosts: [...(known?.hosts.split(' ') ?? []), ...(own?.hosts ?? []), ...servers],
    folders: locate(known?.folders.split(' ') ?? []),
    shared: login,
    program: dirname(realPath(program)).replace(/(?<=\/node_modules)\/.*/, ''),
  };
}

function readCommand(name: string, { settings }: Config): string[] {
  const { command = KNOWN.get(name)?.command ?? name, args = [] } =
    settings.geminiEmacs?.guests?.[name] ?? {};
  return [...splitWords(command), ...args];
}

/** The setting that forbids a guest, which would bypass it by using its own vendor and shell. */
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
