// Tells the user how to allow a secret whose absence seems to have made a command fail.
import { basename } from 'node:path';
import { tryTo } from '../../../base/errors.ts';
import { readDotenv } from '../../config/dotenv.ts';
import { findMissedFile } from '../hints.ts';
import { holdsLogin } from './tool-settings.ts';

const UNAUTHORIZED =
  /\b(E401|ENEEDAUTH|401 (Unauthorized|Client Error)|(status|code|error|got):? ?401)\b|Unauthorized|authentication (is )?required|no token found|User for \S+:/i;
/** For a part of the path of a tool's settings, a pattern that recognizes that tool's output. */
const TOOLS = {
  npm: /npm|yarn|pnpm/i,
  yarn: /yarn|YN\d{4}/i,
  'pip.conf': /\bpip\b|No matching distribution|User for/i,
  '.m2': /maven|\bmvn\b|\[ERROR\]/i,
  gradle: /gradle/i,
  cargo: /cargo|crate/i,
};

/** What commands do not get. */
interface Withheld {
  files: string[];
  /** The tools' settings files, of which they get copies without the logins. */
  settings: () => string[];
  variables: string[];
}

/** Names the file or the variable, and never its value. */
export function explainMissingSecret(output: string, withheld: Withheld): string | undefined {
  const allow = (path: string, what: string): string =>
    `This may have failed because ${what} hidden from commands. To allow that, add ${JSON.stringify(path)} to geminiEmacs.confinement.readable in your settings, and restart the agent.`;
  const words = new Set(output.match(/\b[A-Z][A-Z\d_]{3,}\b/g));
  const { files } = withheld;

  const missed = findMissedFile(output, () => files);
  if (missed) return allow(missed, `${missed} is`);
  for (const path of files.filter((one) => basename(one).startsWith('.env'))) {
    const name = Object.keys(tryTo(() => readDotenv(path)) ?? {}).find((one) => words.has(one));
    if (name) return allow(path, `${path}, which sets ${name}, is`);
  }
  const variable = withheld.variables.find((name) => words.has(name));
  if (variable)
    return `This may have failed because ${variable} is withheld from commands. To allow that, add it to security.environmentVariableRedaction.allowed in your settings, and restart the agent.`;
  if (!UNAUTHORIZED.test(output)) return undefined;
  const parts = Object.entries(TOOLS).flatMap(([part, sign]) => (sign.test(output) ? part : []));
  const login = [...withheld.settings(), ...files].find(
    (path) => parts.some((part) => path.includes(part)) && holdsLogin(path),
  );
  return login && allow(login, `the login in ${login} is`);
}
