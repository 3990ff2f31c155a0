import type { Environment } from '../../base/paths.ts';

/** The variables that hold the key to the model. No child process gets them. */
const API_KEY_VARIABLES = ['GEMINI_API_KEY', 'GOOGLE_API_KEY', 'GEMINI_CLI_CUSTOM_HEADERS'];

export function looksSecret(name: string): boolean {
  return /KEY|TOKEN|SECRET|PASSW|_(PASS|PWD|PAT)$|AUTH(?!OR_)|CREDENTIAL|CREDS|(?<!GO)PRIVATE|(?<!PIP_)CERT(?!S|_FILE|_DIR)|COOKIE/i.test(
    name,
  );
}

export interface Redaction {
  enabled?: boolean;
  allowed?: string[];
  blocked?: string[];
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
  return Object.fromEntries(
    Object.entries(env).flatMap(([name, value]) =>
      value === undefined || isHidden(name, value) ? [] : [[name, value]],
    ),
  );
}
