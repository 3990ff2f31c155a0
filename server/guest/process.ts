import { spawn, spawnSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import type { Socket } from 'node:net';
import type { AnyMessage, Stream } from '@agentclientprotocol/sdk';
import { Failure } from '../../base/errors.ts';
import { tryParseJson } from '../../base/json.ts';
import type { Project } from '../../base/project.ts';
import { type Baseline, takeBaseline } from '../../proposals/preview/baseline.ts';
import type { Preview, PreviewUse } from '../../proposals/preview/preview.ts';
import type { Harvest } from '../../proposals/preview/command.ts';
import type { Jail } from '../shell/confine/jail.ts';
import { Groups } from '../shell/groups.ts';
import { Peer } from '../shell/peer.ts';
import type { GuestCommand } from './known.ts';

/** Agents start commands in new process groups, so those are found by this inherited variable. */
const MARK = 'GEMINI_EMACS_GUEST';
/** Waits for this process to end or to close its pipe, and then kills whatever has the mark. */
const KILL_MARKED = `read -r mark; read -r end; for pass in 1 2 3; do
  found=$(printf %s "$mark" | grep -lsaF -f - /proc/[0-9]*/environ) || [ -n "$found" ] || break
  for file in $found; do file=\${file#/proc/}; kill -9 "\${file%/*}"; done; done`;

/** A guest's process. It sees the preview at the project's own path. */
export class GuestProcess {
  readonly peer: Peer;
  /** Its messages, for the protocol's SDK. */
  readonly stream: Stream;
  readonly #groups = new Groups();
  readonly #cleaner = spawn('/bin/sh', ['-c', KILL_MARKED], {
    stdio: ['pipe', 'ignore', 'ignore'],
    detached: true,
    cwd: '/',
  });
  #stopping?: Promise<Harvest>;

  private constructor(
    argv: string[],
    env: Record<string, string>,
    private readonly use: PreviewUse,
    private readonly takeNewBaseline: () => void,
    /** Without a jail, it sees the real files outside the project. */
    readonly jail?: Jail,
  ) {
    const id = randomUUID();
    (this.#cleaner.stdin as Socket).on('error', () => {}).write(`${MARK}=${id}\n`);
    let input: ReadableStreamDefaultController<AnyMessage> | undefined;
    const readable = new ReadableStream<AnyMessage>({
      start: (controller) => void (input = controller),
      cancel: () => void (input = undefined),
    });
    this.peer = new Peer(argv, {
      env: { ...env, ...jail?.env, [MARK]: id },
      start: jail?.start ?? this.#groups.start,
      onLine: (line) => {
        const message = tryParseJson(line) as AnyMessage | undefined;
        if (!message?.jsonrpc) return false;
        input?.enqueue(message);
        return true;
      },
      onClose: () => input?.close(),
    });
    this.stream = {
      readable,
      writable: new WritableStream({ write: (one) => this.peer.send(one) }),
    };
  }

  static async start(
    { argv, env }: GuestCommand,
    preview: Preview,
    { root, cwd }: Project,
    jail?: Jail,
  ): Promise<GuestProcess> {
    const bind = preview.kind === 'copy' && !jail ? bindCopy(preview) : [];
    let baseline: Baseline = () => null;
    const use = await preview.open({
      command: '',
      folder: cwd,
      baseline: (path) => baseline(path),
    });
    const inFolder = ['/bin/sh', '-c', 'cd "$0" && exec "$@"', cwd];
    const launcher = [...(jail ? [] : use.launcher), ...bind, ...inFolder];
    const guest = new GuestProcess(
      [...launcher, ...argv],
      env,
      use,
      () => (baseline = takeBaseline(root)),
      jail,
    );
    await guest.peer.started.catch(() => {});
    return guest;
  }

  /**
   * Makes proposals of the guest's changes, then updates its view with the user's. With `isStart`,
   * the files as they are become the base for merging what both change during the turn.
   */
  async syncFiles(isStart: boolean = false): Promise<Harvest> {
    if (this.#stopping) return { proposed: [], notes: [] };
    const harvest = await this.use.harvest(true);
    if (isStart) this.takeNewBaseline();
    await this.use.refresh();
    return harvest;
  }

  /** Readies the preview for a command that the guest has been allowed to run. */
  async prepareRenames(command: string): Promise<void> {
    if (this.#stopping) return;
    await this.use.prepareRenames(command);
  }

  /** Ends it with all that it has started, and makes proposals of what it leaves. */
  stop(why: string): Promise<Harvest> {
    return (this.#stopping ??= this.#stop(why));
  }

  async #stop(why: string): Promise<Harvest> {
    await this.peer.end(why);
    await this.#groups.close();
    await this.jail?.close();
    this.#cleaner.stdin.end();
    if (this.#cleaner.exitCode === null) await once(this.#cleaner, 'exit');
    return this.use.harvest(false);
  }
}

/** A guest stores the project's path in its sessions, so the copy must be mounted at that path. */
function bindCopy({ prefix, trees }: Preview): string[] {
  const refuse = (why: string): never => {
    throw new Failure(`A guest needs the preview at the project's own path. ${why}`, 'sandbox');
  };
  if (process.platform !== 'linux') refuse('Only Linux can put it there.');
  const binds = trees.flatMap((tree) => ['--bind', prefix + tree, tree]);
  const args = ['--dev-bind', '/', '/', ...binds, '--'];
  const { error, status, stderr } = spawnSync('bwrap', [...args, 'true'], { encoding: 'utf8' });
  if (error) refuse('There is no overlay here, so install bubblewrap.');
  if (status !== 0) refuse(`There is no overlay here, and bubblewrap fails: ${stderr.trim()}`);
  return ['bwrap', ...args];
}
