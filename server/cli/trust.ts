import { realPath } from '../../base/paths.ts';
import { findLocations } from '../config/locations.ts';
import { isTrusted, setTrust } from '../config/trust.ts';

export function trust({ revoke }: { revoke?: boolean }): void {
  const [folder, locations] = [realPath(process.cwd()), findLocations(process.env)];
  setTrust(folder, !revoke, locations);
  console.log(
    `${folder} is ${revoke ? 'not trusted' : 'trusted'}, in ${locations.trustedFolders}.`,
  );
  if (isTrusted(folder, true, locations, process.env) === !!revoke)
    console.error('But GEMINI_CLI_TRUST_WORKSPACE or GEMINI_RESTRICTED_MODE overrules that.');
}
