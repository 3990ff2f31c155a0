import type { Environment } from '../../base/paths.ts';
import type { Redaction } from './schema.ts';

/** The variables that hold the key to the model. No child process gets them. */
const API_KEY_VARIABLES = ['GEMINI_API_KEY', 'GOOGLE_API_KEY', 'GEMINI_CLI_CUSTOM_HEADERS'];
const GIT_SETTING = /^GIT_CONFIG_(COUNT|KEY_\d+|VALUE_\d+)$/;

export function looksSecret(name: string): boolean {
  return /KEY|TOKEN|SECRET|PASSW|(^|[_.-])(PASS|PAT)$|[_.-]PWD$|AUTH(?!OR_)|CREDENTIAL|CREDS|(?<!GO)PRIVATE|(?<!PIP_)CERT(?!S|_FILE|_DIR)|COOKIE/i.test(
    name,
  );
}

/** `text` without the logins in its addresses, and without options such as `-Dx.password=y`. */
export function withoutSecrets(text: string): string {
  return text
    .replaceAll(/(?<=https?:\/\/)[^/\s]*@|(?<=:\/\/)[^/\s]*:[^/\s]*@/gi, '')
    .replaceAll(/(?<=^|\s)-[\w.-]+=("[^"]*"|'[^']*'|\S*)|[?&][\w.-]+=[^\s&"'<]*/g, (option) =>
      looksSecret(option.slice(0, option.indexOf('='))) ? '' : option,
    );
}

/** Whether a setting of git's, or of another tool, is a login or says how to send one. */
export function isSecretSetting(name: string, value: string): boolean {
  return (
    looksSecret(name) ||
    /extraheader|smtppass|passphrase/i.test(name) ||
    /(password|token|secret|authorization)\s*[=:]/i.test(withoutSecrets(value))
  );
}

/** The environment for a child process. With redaction it has no secrets at all. */
export function childEnvironment(
  env: Environment,
  redaction: Redaction = {},
): Record<string, string> {
  const { enabled, allowed = [], blocked = [] } = redaction;
  const isHidden = (name: string, value: string): boolean =>
    API_KEY_VARIABLES.includes(name) ||
    blocked.includes(name) ||
    (enabled === true &&
      !allowed.includes(name) &&
      (looksSecret(name) || /:\/\/[^/\s]+:[^/\s]+@/.test(value)));
  const kept = Object.entries(env).flatMap(([name, value]): [string, string][] =>
    value === undefined || GIT_SETTING.test(name) || isHidden(name, value) ? [] : [[name, value]],
  );
  return { ...Object.fromEntries(kept), ...keepGitSettings(env, redaction) };
}

/** Git fails at a gap in GIT_CONFIG_KEY_n or GIT_CONFIG_VALUE_n, so what is kept is renumbered. */
function keepGitSettings(
  env: Environment,
  { enabled, allowed = [], blocked = [] }: Redaction,
): Record<string, string> {
  const count = blocked.includes('GIT_CONFIG_COUNT') ? 0 : Number(env.GIT_CONFIG_COUNT) || 0;
  const pairs = Array.from({ length: Math.min(count, Object.keys(env).length) }, (_, i) => {
    const [keyName, valueName] = [`GIT_CONFIG_KEY_${i}`, `GIT_CONFIG_VALUE_${i}`];
    const [key, value = ''] = [env[keyName], env[valueName]];
    if (key === undefined || blocked.includes(keyName) || blocked.includes(valueName)) return [];
    if (!enabled || allowed.includes(valueName)) return [[key, value]];
    const isSecret = isSecretSetting(key.slice(key.lastIndexOf('.') + 1), value);
    return isSecret ? [] : [[key, value].map(withoutSecrets)];
  }).flat();
  const variables = pairs.flatMap(([key = '', value = ''], i): [string, string][] => [
    ['GIT_CONFIG_COUNT', String(i + 1)],
    [`GIT_CONFIG_KEY_${i}`, key],
    [`GIT_CONFIG_VALUE_${i}`, value],
  ]);
  return Object.fromEntries(variables);
}

/**
 * The environment for a confined command. An address stays, less its login: without its registry,
 * a package manager would install a stranger's package of the same name.
 */
export function confinedEnvironment(
  env: Environment,
  redaction: Redaction = {},
): Record<string, string> {
  const clean = (name: string, value: string): string | undefined => {
    if (redaction.allowed?.includes(name) || GIT_SETTING.test(name)) return value;
    if (name === 'GIT_CONFIG_PARAMETERS' && isSecretSetting(value, value)) return undefined;
    // A proxy's address may lack its scheme, and its password may hold any character.
    return /_proxy$/i.test(name) ? value.replace(/^(\w+:\/\/)?.*@/s, '$1') : withoutSecrets(value);
  };
  const cleaned = Object.entries(env).map(([name, value]) => [name, value && clean(name, value)]);
  const registries = Object.keys(env).filter((name) => /(_INDEX|:registry)$/i.test(name));
  const allowed = [...registries, ...(redaction.allowed ?? [])];
  return childEnvironment(Object.fromEntries(cleaned) as Environment, {
    ...redaction,
    allowed,
    enabled: true,
  });
}
