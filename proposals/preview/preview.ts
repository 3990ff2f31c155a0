import { removeTree } from '../../base/disk.ts';
import { Failure } from '../../base/errors.ts';
import { type Environment, isInside } from '../../base/paths.ts';
import { outsideGitFolder } from '../git.ts';
import { makeScratchFolder } from '../spool/cleanup.ts';
import type { Workspace } from '../workspace.ts';
import { copyBackend } from './copy.ts';
import { type Harvest, harvest, type Visit } from './harvest.ts';
import { Leftovers } from './leftovers.ts';
import { overlayBackend } from './overlay.ts';
import type { Backend, View } from './view.ts';

/** One command's use of the preview. */
export interface PreviewRun
  extends Pick<View, 'launcher' | 'prefix'>, Pick<Visit, 'time' | 'overrides'> {
  leftovers: Leftovers;
  /** Collects what the command has done so far. Unless `live`, this ends the run. */
  harvest: (live: boolean) => Harvest;
}

/** A copy-on-write view of the workspace, in which commands run. */
export class Preview {
  readonly kind: 'overlay' | 'copy';
  readonly leftovers = new Leftovers();
  readonly #folder: string;
  readonly #backend: Backend;

  /** `sandbox` is the kind that commands will run in, if any. */
  constructor(
    private readonly workspace: Workspace,
    private readonly env: Environment,
    sandbox?: 'namespace' | 'container',
  ) {
    // A container is started by a daemon, which is not in our mount namespace.
    const wanted = sandbox === 'container' ? 'copy' : env.GEMINI_EMACS_PREVIEW;
    const { root } = workspace.project;
    if (wanted && wanted !== 'overlay' && wanted !== 'copy') {
      throw new Failure('GEMINI_EMACS_PREVIEW must be overlay or copy.', 'config');
    }
    const gitFolder = outsideGitFolder(root, env);
    this.#folder = makeScratchFolder(workspace.project);
    if (isInside(root, this.#folder)) {
      this.close();
      throw new Failure(
        `${root}: holds the temporary folder, so it has no preview. Start in a project's folder.`,
      );
    }
    const overlay = wanted === 'copy' ? undefined : overlayBackend(this.#folder, root, gitFolder);
    if (wanted === 'overlay' && !overlay) {
      throw new Failure(
        'This system allows no overlay mount. Unset GEMINI_EMACS_PREVIEW.',
        'config',
      );
    }
    this.kind = overlay ? 'overlay' : 'copy';
    this.#backend = overlay ?? copyBackend(this.#folder, root, gitFolder, sandbox !== undefined);
  }

  open(command: string): PreviewRun {
    const { workspace, leftovers, env } = this;
    const [time, overrides] = [Date.now(), workspace.overrides()];
    const view = this.#backend.open(overrides);
    const visit = { command, view, time, overrides, workspace, leftovers, env };
    return {
      time,
      overrides,
      leftovers,
      launcher: view.launcher,
      prefix: view.prefix,
      harvest: (live) => {
        try {
          return harvest(view.changes(live), visit);
        } finally {
          if (!live) view.close();
        }
      },
    };
  }

  close(): void {
    removeTree(this.#folder);
  }
}
