import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { CP_FLAGS, listNames } from '../../base/disk.ts';
import { Kept } from '../kept.ts';
import { locateKept, nameOwnTests } from '../spool/kept-store.ts';
import type { Check } from '../spool/types.ts';
import { readStatus } from '../tasks/status.ts';
import { Workspace } from '../workspace.ts';
import { hasStep } from './last-check.ts';
import type { Overrides } from './trees.ts';

/** A task's workspace in which commands see any `tree`, and nothing that is built lasts. */
export class Experiment extends Workspace {
  tree: Overrides = new Map();
  readonly #kept = new Kept(this.project, nameOwnTests(this.spool.task), 'temporary');

  override get kept(): Kept {
    return this.#kept;
  }

  override overrides(): Overrides {
    return this.tree;
  }
}

/** Gives `workspace` what the task's model and the user have installed, for running `check`. */
export async function borrowInstalls(workspace: Workspace, check: Check): Promise<void> {
  const { project, spool, kept } = workspace;
  const userKept = nameOwnTests(spool.task);
  const agentKept =
    spool.runs().findLast(({ conversation }) => conversation && conversation !== userKept)
      ?.conversation ?? readStatus(spool)?.conversation;
  for (const name of [agentKept ?? [], workspace instanceof Experiment ? userKept : []].flat()) {
    // The check's own output is left out, so that it is built again from the tree under test.
    kept.borrow(new Kept(project, name, 'readOnly'), (command) => hasStep(check, command));
    const outside = join(locateKept(project, name), 'outside');
    const [paths, target] = [listNames(outside), kept.claimOutside()];
    if (paths.length === 0 || !target) continue;
    const flags = [...CP_FLAGS, process.platform === 'darwin' ? '-n' : '-u'];
    // If a part cannot be copied, the check says what it lacks.
    await promisify(execFile)('cp', [...flags, '--', ...paths, target], { cwd: outside }).catch(
      () => {},
    );
  }
}
