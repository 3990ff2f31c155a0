// What is installed for a proposed change of dependencies belongs to that proposal, and ends with it.
import { tryReadEntry } from '../../base/entry.ts';
import { digest } from '../../base/paths.ts';
import type { Kept } from '../kept.ts';
import { findInstall } from '../review/installs.ts';
import type { Workspace } from '../workspace.ts';

/** If a change of dependencies is pending, notes that `command` left its ignored files for that. */
export function noteInstall({ spool }: Workspace, kept: Kept, command: string): void {
  const manifest = spool
    .list()
    .find(({ path, base, proposed }) => findInstall(path, base, proposed));
  if (manifest)
    kept.state.installs.set(command, { path: manifest.path, real: digestReal(manifest.path) });
}

/**
 * Removes what was installed for a manifest that has been rejected. For one that was accepted, the
 * user has been told to install too, so later runs no longer depend on the preview for it.
 */
export function dropRejectedInstalls({ spool }: Workspace, kept: Kept): void {
  const { installs, entries } = kept.state;
  for (const [command, { path: manifest, real }] of installs) {
    if (spool.get(manifest)) continue;
    installs.delete(command);
    const isRejected = digestReal(manifest) === real;
    for (const [path, entry] of entries) {
      if (entry.command !== command || entry.isSetting) continue;
      if (isRejected) kept.drop(path);
      else entries.set(path, { ...entry, command: undefined });
    }
  }
}

function digestReal(path: string): string {
  return digest(tryReadEntry(path) ?? '');
}
