import { mkdtempSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { makePrivateFolder } from '../../base/disk.ts';
import { isInside, realPath } from '../../base/paths.ts';
import type { Project } from '../../base/project.ts';

/** A private folder for this process. It is outside the project, even one that is the home folder. */
export function makeScratchFolder({ root, state }: Project): string {
  if (isInside(root, state)) return mkdtempSync(join(realPath(tmpdir()), 'gemini-emacs-'));
  return mkdtempSync(join(makePrivateFolder(join(state, 'scratch')), `${process.pid}-`));
}
