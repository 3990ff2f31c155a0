import { homedir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import type { Environment } from '../../base/paths.ts';

/** Where Gemini CLI keeps its files, and so where we look. */
export interface Locations {
  home: string;
  /** `~/.gemini` */
  user: string;
  systemSettings: string;
  systemDefaults: string;
  trustedFolders: string;
}

export function findLocations(env: Environment): Locations {
  const home = resolve(env.GEMINI_CLI_HOME || env.HOME || homedir());
  const user = join(home, '.gemini');
  const system =
    process.platform === 'darwin' ? '/Library/Application Support/GeminiCli' : '/etc/gemini-cli';
  const systemSettings = env.GEMINI_CLI_SYSTEM_SETTINGS_PATH || join(system, 'settings.json');
  return {
    home,
    user,
    systemSettings,
    systemDefaults:
      env.GEMINI_CLI_SYSTEM_DEFAULTS_PATH || join(dirname(systemSettings), 'system-defaults.json'),
    trustedFolders: env.GEMINI_CLI_TRUSTED_FOLDERS_PATH || join(user, 'trustedFolders.json'),
  };
}

/** Resolves a path that a user wrote, which may begin with `~`. */
export function resolveUserPath(path: string, from: string, home: string): string {
  return /^~(\/|$)/.test(path) ? join(home, path.slice(1)) : resolve(from, path);
}
