import { dirname, join } from 'node:path';
import { type Content, makePrivateFolder, removeTree } from '../../../base/disk.ts';
import { Failure } from '../../../base/errors.ts';
import { type Environment, isInside, realPath } from '../../../base/paths.ts';
import { Queue } from '../../../base/queue.ts';
import type { Kept } from '../../../proposals/kept.ts';
import type { Preview } from '../../../proposals/preview/preview.ts';
import { makeScratchFolder } from '../../../proposals/spool/scratch.ts';
import { unlessAborted } from '../../agent/events.ts';
import type { Config } from '../../config/config.ts';
import { confinedEnvironment } from '../../config/secrets.ts';
import type { Finder } from '../../files/finder.ts';
import { HostAccess, type HostRules } from '../network/access.ts';
import type { Start } from '../process.ts';
import { HiddenFiles } from './hidden-files.ts';
import type { Jail } from './jail.ts';
import { type GuestNeeds, type JailRequest, openJail } from './open-jail.ts';
import { Secrets } from './secrets.ts';
import { explainMissingSecret } from './withheld.ts';

const MAX_NAMED_WRITES = 5;

interface ConfinementOptions {
  config: Config;
  finder: Finder;
  preview: Preview;
  /** The variables of the user's shell. */
  env: Environment;
  hosts: HostRules;
  /** Starts a process outside any jail. */
  start: Start;
}

/** What a jail reaches. With `none`, its writes outside the project are dropped when it closes. */
type Network = 'hosts' | 'whole' | 'none';

interface OpenJail {
  jail: Jail;
  kept: Kept;
  /** The preview's generation, if the jail was opened while the preview was in use. */
  generation?: number;
  /** Whether files outside the project may have changed since it was opened. */
  isStale?: boolean;
}

/** The jails of a session's commands. It opens one when needed, and replaces one that is stale. */
export class Confinement {
  /** Where to write the scripts of confined commands. */
  readonly scripts: string;
  /** The variables that they get. */
  readonly env: Record<string, string>;
  readonly hosts: HostAccess;
  /** Whether commands see the preview at the project's own path. */
  isMounted = false;
  kind = '';
  readonly #folder: string;
  readonly #config: Config;
  readonly #secrets: Secrets;
  readonly #hiddenFiles: HiddenFiles;
  #hidden = new Map<string, Content>();
  /** One for each kind of network. Several are open only while a job runs in one. */
  readonly #jails = new Map<Network, OpenJail>();
  readonly #notes: string[] = [];
  readonly #queue = new Queue();

  private constructor(private readonly options: ConfinementOptions) {
    const { config, env, finder, hosts } = options;
    // An rc file may move a tool's folder, and so its token.
    this.#config = { ...config, env: { ...config.env, ...env } };
    this.#secrets = new Secrets(this.#config);
    this.#folder = makeScratchFolder(config.project);
    this.scripts = makePrivateFolder(join(this.#folder, 'scripts'));
    this.env = confinedEnvironment(env, config.settings.security?.environmentVariableRedaction);
    this.hosts = new HostAccess(hosts, { ...env, ...config.env });
    this.#hiddenFiles = new HiddenFiles(finder, this.#secrets);
  }

  /** Throws, with the reason and what to install, if commands cannot be confined here. */
  static async open(options: ConfinementOptions): Promise<Confinement> {
    const { root, state } = options.config.project;
    if (isInside(root, state) || isInside(root, realPath(options.env.HOME ?? '/')))
      throw new Failure(
        "This project holds your home folder or our state. Start in a project's folder.",
      );
    const confinement = new Confinement(options);
    try {
      const { isMounted, kind } = await confinement.enter();
      return Object.assign(confinement, { isMounted, kind });
    } catch (error) {
      await confinement.close();
      throw error;
    }
  }

  /** The project's files that the preview must hide from confined commands. */
  async listHidden(): Promise<Map<string, Content>> {
    return (this.#hidden = await this.#hiddenFiles.list());
  }

  /** The files that the last command could not see. */
  get hidden(): string[] {
    const absent = [...this.#hidden].flatMap(([path, standIn]) => (standIn ? [] : path));
    return [...absent, ...this.#secrets.list()];
  }

  /** The jail for the next command. Call it before the preview is opened for that. */
  enter(network: Network = 'hosts'): Promise<Jail> {
    return this.#queue.add(() => this.#keepOrRenew(network));
  }

  /** Another jail of the same kind, for a guest alone. The caller closes it. */
  async openForGuest(needs: GuestNeeds): Promise<{ jail: Jail; hosts: HostAccess }> {
    const { hosts: rules, finder } = this.options;
    const list = (): string[] => [...rules.list(), ...needs.hosts];
    const hosts = new HostAccess({ ...rules, list }, this.hosts.env);
    const outside = finder.workspace.kept.claimOutside();
    const jail = await this.#open({
      hosts,
      outside: outside && makePrivateFolder(join(outside, 'guest')),
      secrets: new Secrets(this.#config, [...needs.folders, ...needs.shared]),
      guest: needs,
    });
    return { jail, hosts };
  }

  /** What the user and the model should know after a command. `failure` is its output, if it failed. */
  async takeNotes(signal: AbortSignal, failure?: string): Promise<string[]> {
    const hostNotes = unlessAborted(this.hosts.takeNotes(), signal).catch(() => []);
    const jails = [...this.#jails.values()];
    const writes = (await Promise.all(jails.map(({ jail }) => jail.takeWrites()))).flat();
    const named = [
      ...writes.slice(0, MAX_NAMED_WRITES),
      ...(writes[MAX_NAMED_WRITES] ? ['…'] : []),
    ];
    return [
      this.#notes.splice(0),
      writes[0] ? `Outside the project, so changed in the preview only: ${named.join(', ')}` : [],
      await hostNotes,
      (failure && this.#explainMissingSecret(failure)) || [],
    ].flat();
  }

  /** Lets later commands see what has changed outside the project, such as a new program. */
  refresh(): void {
    for (const open of this.#jails.values()) open.isStale = true;
    this.hosts.forgetRefusals();
  }

  async close(): Promise<void> {
    await this.#queue.drained();
    for (const network of this.#jails.keys()) await this.#closeJail(network);
    this.#hiddenFiles.close();
    removeTree(this.#folder);
  }

  #explainMissingSecret(output: string): string | undefined {
    return explainMissingSecret(output, {
      // No setting can show our own state.
      files: this.hidden.filter((path) => path !== dirname(this.#config.project.state)),
      settings: () => [...this.#secrets.listToolSettings().keys()],
      variables: Object.keys(this.options.env).filter((name) => !(name in this.env)),
    });
  }

  async #keepOrRenew(network: Network): Promise<Jail> {
    const { preview, finder } = this.options;
    const { kept } = finder.workspace;
    // Each conversation has a jail of its own, once the jobs of the last one have ended.
    if ([...this.#jails.values()].some((open) => open.kept !== kept) && !preview.isInUse)
      for (const one of this.#jails.keys()) await this.#closeJail(one);
    // The jails' overlays share one folder for writes, and an open one misses what another adds.
    for (const [other, { jail }] of this.#jails) {
      if (other === network || !jail.isIdle()) continue;
      await this.#closeJail(other);
      this.refresh();
    }
    const present = this.#jails.get(network);
    if (present && this.#canKeep(present)) return present.jail;
    const generation = preview.isInUse ? preview.generation : undefined;
    await this.#closeJail(network);
    const jail = await this.#open(
      network === 'none'
        ? { hosts: new HostAccess({ list: () => [] }, {}) }
        : { hosts: network === 'hosts' ? this.hosts : undefined, outside: kept.claimOutside() },
    );
    this.#jails.set(network, { jail, kept, generation });
    return jail;
  }

  /** Also leaves a note for the model if replacing the jail will end its jobs. */
  #canKeep({ jail, generation, isStale }: OpenJail): boolean {
    // A jail that was opened while a job had the overlay mounted would not see a later mount.
    if (generation !== undefined && generation !== this.options.preview.generation) return false;
    if (jail.isStillSealed()) return !isStale || !jail.isIdle();
    if (!jail.isIdle())
      this.#notes.push(
        'The background jobs were ended: another program has made a socket that they could have reached. Start them again.',
      );
    return false;
  }

  #open(request: Partial<JailRequest>): Promise<Jail> {
    const { config, preview, start } = this.options;
    return openJail({
      project: config.project,
      scratch: this.#folder,
      scripts: this.scripts,
      env: this.env,
      secrets: this.#secrets,
      preview,
      start,
      ...request,
    });
  }

  async #closeJail(network: Network): Promise<void> {
    const open = this.#jails.get(network);
    this.#jails.delete(network);
    await open?.jail.close();
    open?.kept.measureOutside();
  }
}
