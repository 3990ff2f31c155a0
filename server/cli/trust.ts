import { realPath } from '../../base/paths.ts';
import { findLocations } from '../config/locations.ts';
import { setTrust } from '../config/trust.ts';

export function trust({ revoke }: { revoke?: boolean }): void {
  const [folder, locations] = [realPath(process.cwd()), findLocations(process.env)];
  setTrust(folder, !revoke, locations);
  console.log(
    `${folder} is ${revoke ? 'not trusted' : 'trusted'}, in ${locations.trustedFolders}.`,
  );
}
