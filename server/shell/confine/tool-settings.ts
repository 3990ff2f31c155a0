// Package managers keep their registries and their tokens in one file. Commands get a copy with the
// first and without the second. It names no proxy either, since only the jail's own can be reached.
import { readContent } from '../../../base/disk.ts';
import { decode } from '../../../base/encoding.ts';
import { tryTo } from '../../../base/errors.ts';
import { isTable } from '../../../base/json.ts';
import { LIMITS } from '../../../base/limits.ts';
import { withLf } from '../../../proposals/text/format.ts';
import { revise } from '../../../proposals/text/revise.ts';
import { isSecretSetting, withoutSecrets } from '../../config/secrets.ts';

type Clean = (text: string) => string | Promise<string>;

/** The files, by their usual places. docs/confinement.md lists the same. */
export const TOOL_SETTINGS: Record<string, Clean> = {
  '~/.npmrc': cleanLines,
  '~/.config/pnpm/rc': cleanLines,
  '~/.yarnrc': cleanLines,
  '~/.yarnrc.yml': cleanYaml,
  '~/.bunfig.toml': cleanToml,
  '~/.pip/pip.conf': cleanLines,
  '~/.config/pip/pip.conf': cleanLines,
  '~/Library/Application Support/pip/pip.conf': cleanLines,
  '~/.config/uv/uv.toml': cleanToml,
  '~/.cargo/config': cleanToml,
  '~/.cargo/config.toml': cleanToml,
  '~/.m2/settings.xml': cleanXml,
  '~/.gradle/gradle.properties': cleanProperties,
  '~/.config/go/env': cleanVariables,
  '~/Library/Application Support/go/env': cleanVariables,
  '~/.gitconfig': cleanLines,
  '~/.config/git/config': cleanLines,
  '/etc/pip.conf': cleanLines,
  '/etc/xdg/pip/pip.conf': cleanLines,
  './.npmrc': cleanLines,
  './.yarnrc': cleanLines,
  './.yarnrc.yml': cleanYaml,
  './.cargo/config.toml': cleanToml,
};

/** The variables that name such a file, each with the usual place of that kind. */
export const SETTINGS_VARIABLES = {
  NPM_CONFIG_USERCONFIG: '~/.npmrc',
  npm_config_userconfig: '~/.npmrc',
  PIP_CONFIG_FILE: '~/.pip/pip.conf',
  GOENV: '~/.config/go/env',
  GIT_CONFIG_GLOBAL: '~/.gitconfig',
};

/** The text of `path` without secrets, or null if it cannot be read. `usual` gives its format. */
export async function cleanSettings(path: string, usual: string): Promise<Buffer | null> {
  try {
    const bytes = readContent(path, LIMITS.configBytes);
    const original = bytes && decode(bytes);
    const text = original && (await TOOL_SETTINGS[usual]?.(withLf(original.text)));
    return original && typeof text === 'string' ? revise(original, text) : null;
  } catch {
    return null;
  }
}

/** Whether the settings at `path` seem to hold a token or a password. */
export function holdsLogin(path: string): boolean {
  const bytes = tryTo(() => readContent(path, LIMITS.configBytes));
  const text = bytes && decode(bytes)?.text;
  return /token|passw|_auth|AuthIdent|extraheader|:\/\/[^/\s]*@/i.test(text || '');
}

function isUnwanted(name: string, value: string): boolean {
  return isSecretSetting(name, value) || /(?<!go)proxy/i.test(name);
}

/** For files of `name = value`, `name: value` or `"name" value`. Comments often hold old tokens. */
function cleanLines(text: string, isDropped: typeof isUnwanted = isUnwanted): string {
  let isKept = true;
  const clean = (line: string): string | [] => {
    if (/^\s*[#;!]/.test(line)) return [];
    // An address on a line of its own continues the value above it.
    if (/^\s*[\w+]+:\/\//.test(line)) return isKept ? line : [];
    const [, section, name = '', value = ''] =
      /^\s*(\[.*?\])?\s*([^=\s]*)[\s=]*(.*)/.exec(line) ?? [];
    // npm's `@scope:registry` is never secret, and what follows `//host/:` is a login.
    const isLogin = /^"?\/\//.test(name);
    isKept = !name || /^"?@.*:registry"?$/.test(name) || !(isLogin || isDropped(name, value));
    return isKept ? line : (section ?? []);
  };
  const lines = text.replaceAll(/\\\n\s*/g, '').split('\n');
  return withoutSecrets(lines.flatMap(clean).join('\n'));
}

/** A build may call its password anything, so only addresses, flags and the tools' own stay. */
function cleanProperties(text: string): string {
  const isPlain = (name: string, value: string): boolean =>
    /^(org\.gradle|kotlin|android)\.(?!project\.)/.test(name) ||
    /^(https?\\?:\/\/|(true|false)\s*$)/.test(value);
  return cleanLines(
    text.replaceAll('\\://', '://'),
    (name, value) => isUnwanted(name, value) || !isPlain(name, value),
  );
}

function cleanVariables(text: string): string {
  return cleanLines(text, isSecretSetting);
}

function cleanXml(text: string): string {
  return withoutSecrets(
    text
      .replaceAll(/<!--[^]*?-->|<(servers|proxies)(\s[^>]*)?(?<!\/)>[^]*?<\/\1\s*>/g, '')
      .replaceAll(/<([\w.-]+)>(<!\[CDATA\[[^]*?\]\]>|[^<]*)<\/\1>/g, (whole, name: string) =>
        isSecretSetting(name, '') ? '' : whole,
      ),
  );
}

async function cleanYaml(text: string): Promise<string> {
  const { parse, stringify } = await import('yaml');
  return stringify(cleanValue(parse(text) ?? {}));
}

async function cleanToml(text: string): Promise<string> {
  const { parse, stringify } = await import('smol-toml');
  return stringify(cleanValue(parse(text)));
}

/** A table keeps its name, which may be that of a registry called `private`. */
function cleanValue(value: unknown): unknown {
  if (typeof value === 'string') return withoutSecrets(value);
  if (Array.isArray(value)) return value.map(cleanValue);
  if (!isTable(value)) return value;
  const kept = Object.entries(value).filter(
    ([name, inner]) => isTable(inner) || !isUnwanted(name, JSON.stringify(inner)),
  );
  return Object.fromEntries(kept.map(([name, inner]) => [name, cleanValue(inner)]));
}
