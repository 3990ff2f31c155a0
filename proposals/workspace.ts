import { randomUUID } from 'node:crypto';
import { basename, dirname, join, relative, resolve } from 'node:path';
import {
  checkSize,
  type Content,
  isExecutable,
  makeStamp,
  type Permissions,
  readPlainFile,
  sameContent,
  setsPermissions,
  tryStat,
  walk,
} from '../base/disk.ts';
import { isUnreadableEntry, readEntry, readEntryMode, statEntry } from '../base/entry.ts';
import { errorMessage, Failure, tryTo } from '../base/errors.ts';
import { followLinks, isLink } from '../base/link.ts';
import { ancestors, isInside, realPath } from '../base/paths.ts';
import type { Project } from '../base/project.ts';
import { differOnlyInCase, findOtherSpelling } from '../base/spelling.ts';
import { isVcsData } from '../base/vcs.ts';
import { carryToBranch, findOtherBranch } from './branch.ts';
import { readBranch } from './git.ts';
import { Kept } from './kept.ts';
import { encodeNewFile } from './new-file.ts';
import { Spool } from './spool/spool.ts';
import type { Proposal } from './spool/types.ts';
import { decode, type Text } from '../base/encoding.ts';
import type { Merged } from './text/merge-lines.ts';
import { type Change, hasMarkers, merge } from './text/merge.ts';
import { revise } from './text/revise.ts';

/** What an editor knows about a file: its charset, and its bytes if they are unsaved. */
export interface EditorBuffer {
  path: string;
  content?: Buffer;
  charset?: string;
}

/** A file that differs from the disk. */
export interface Override extends Permissions {
  content: Content;
  /** Whenever this changes, the preview gives the file a new time. */
  time?: number;
}

/** A proposal merged with what the user has done to its file since, which is `current`. */
export interface MergedProposal extends Merged<Content> {
  current: Content;
}

/** The project as it would be: each file's proposal, else its unsaved buffer, else the disk. */
export class Workspace {
  /** Called for every proposal that this workspace makes. */
  onProposal: (path: string) => void = () => {};
  /** Called before `onProposal`, with the file as the agent saw it and as it sees it now. */
  onEdit?: (before: Content, after: Content) => void;
  /** The conversation that its proposals are made in. */
  conversation?: string;
  /** These two are shared with the workspaces of the other tasks. */
  #buffers = new Map<string, EditorBuffer & { stamp: string }>();
  #tasks = new Map<string, Workspace>();
  readonly #merges = new WeakMap<Proposal, { source: unknown; merged: MergedProposal }>();
  #kept?: Kept;

  constructor(
    readonly project: Project,
    readonly spool: Spool = new Spool(project),
  ) {
    this.#tasks.set(spool.task, this);
  }

  /** The same files and buffers, with the proposals of the task that has this id. */
  forTask(id: string): Workspace {
    const workspace = this.#tasks.get(id) ?? new Workspace(this.project, this.spool.of(id));
    workspace.#buffers = this.#buffers;
    workspace.#tasks = this.#tasks.set(id, workspace);
    return workspace;
  }

  /** What the commands of the present conversation have left in the preview. */
  get kept(): Kept {
    return (this.#kept ??= new Kept(this.project, randomUUID()));
  }

  useConversation(id: string): void {
    this.conversation = id;
    if (this.#kept?.conversation === id) return;
    this.#kept?.close();
    this.#kept = new Kept(this.project, id);
  }

  /** The real path for `path`, which must lead into the project or one of `others`. */
  resolve(path: string, others: string[] = []): string {
    if (path.includes('\0')) throw new Failure('A path cannot hold a NUL character.', 'input');
    const { cwd, root } = this.project;
    const found = this.follow(cwd, resolve(cwd, path));
    // Where the disk ignores case, its spelling wins, unless the written one has a proposal.
    const written = join(dirname(found), basename(path));
    const onDisk = findOtherSpelling(found) ?? found;
    const real = differOnlyInCase(written, onDisk) && this.spool.get(written) ? written : onDisk;
    if ([root, ...others].some((folder) => isInside(folder, real))) return real;
    const advice = 'Give a path relative to the working folder.';
    throw new Failure(`${path}: is outside the project (${root}). ${advice}`, 'input');
  }

  /** Where `path` leads from the real folder `start`, through the links as they are proposed. */
  follow(start: string, path: string): string {
    let meetsProposal = false;
    const end = followLinks(start, path, (one) => {
      const proposal = this.spool.get(one);
      meetsProposal ||= !!proposal && (isLink(proposal.base) || isLink(proposal.proposed));
      if (proposal) return proposal.proposed;
      return statEntry(one)?.isSymbolicLink() ? readEntry(one) : null;
    });
    // Only the disk knows in which letter case its folders are spelt.
    return meetsProposal ? end : realPath(end);
  }

  /** The short name that people and the model know `path` by. */
  name(path: string): string {
    const { cwd, root } = this.project;
    return isInside(root, path) ? relative(cwd, path) || '.' : path;
  }

  /** The names of the first few of `paths`. */
  nameSome(paths: string[]): string {
    const names = paths.slice(0, 3).map((path) => this.name(path));
    return names.join(', ') + (paths.length > 3 ? ', …' : '');
  }

  /** Replaces all that is known about the editor's buffers. */
  setBuffers(buffers: EditorBuffer[]): void {
    this.#buffers.clear();
    for (const buffer of buffers) this.addBuffer(buffer);
  }

  /** What `setBuffers` needs, to tell another process the same. */
  listBuffers(): EditorBuffer[] {
    return [...this.#buffers].map(([path, { charset }]) => ({
      path,
      charset,
      content: this.unsaved(path),
    }));
  }

  addBuffer(buffer: EditorBuffer): void {
    const path = realPath(resolve(this.project.cwd, buffer.path));
    if (!isInside(this.project.root, path)) return;
    this.#buffers.set(path, { ...buffer, stamp: makeStamp(tryStat(path)) });
  }

  /** The user's own version of a file. */
  current(path: string): Content {
    return this.unsaved(path) ?? readEntry(path);
  }

  charset(path: string): string | undefined {
    return this.#buffers.get(path)?.charset ?? this.spool.get(path)?.charset;
  }

  /** The file as the agent sees it. A conflict is marked in it, for the agent to settle. */
  read(path: string): Content {
    const proposal = this.spool.get(path);
    return proposal ? this.merged(proposal).result : this.current(path);
  }

  /** The same for a file of rules, such as `.gitignore`, which may be behind a link. */
  readRules(path: string): Content {
    // A loop of links leads to no file.
    const file = tryTo(() => this.follow('/', path));
    return file === undefined || isUnreadableEntry(file) ? null : this.read(file);
  }

  /** As `read`, or what a command has left in its place, which is in the preview only. */
  see(path: string): Content {
    if (!this.spool.get(path) && this.#isFolder(path)) throw new Failure(`${path}: is a folder.`);
    if (!this.isKept(path)) return this.read(path);
    const file = this.kept.file(path);
    return file ? readPlainFile(file) : null;
  }

  /** Whether the preview alone has the file, so that changing it makes no proposal. */
  isKept(path: string): boolean {
    const isOwn = this.kept.isScratch(path) || this.kept.entry(path) !== undefined;
    return isOwn && !this.spool.get(path) && !this.unsaved(path);
  }

  /** The text of a file, or undefined if there is none. A binary file is refused. */
  readText(path: string): Text | undefined {
    const bytes = this.see(path);
    if (!bytes) return undefined;
    const text = decode(bytes, this.charset(path));
    if (!text) throw new Failure(`${this.name(path)}: is a binary file.`);
    return text;
  }

  /** The same object is given for as long as the proposal and its file are unchanged. */
  merged(proposal: Proposal): MergedProposal {
    const { path, proposed } = proposal;
    const stat = statEntry(path);
    if (stat?.isDirectory() && proposed && this.#isFolder(path))
      return { result: proposed, conflict: true, current: null };
    const source = this.unsaved(path) ?? makeStamp(stat);
    const known = this.#merges.get(proposal);
    if (known?.source === source) return known.merged;
    const isMissing = source === '';
    const merged =
      !isMissing && isUnreadableEntry(path)
        ? { result: proposed, conflict: true, current: null }
        : mergeProposal(proposal, isMissing ? null : this.current(path));
    this.#merges.set(proposal, { source, merged });
    return merged;
  }

  /** Every file that differs from the disk. */
  overrides(): Map<string, Override> {
    const overrides = new Map<string, Override>();
    for (const path of this.#buffers.keys()) {
      const content = this.unsaved(path);
      if (content) overrides.set(path, { content });
    }
    for (const proposal of this.spool.list()) {
      const { path, executable, mode } = proposal;
      overrides.set(path, { content: this.merged(proposal).result, executable, mode });
    }
    return overrides;
  }

  /**
   * Proposes the text, with LF endings, that `edit` makes of the file's own.
   * The spool is locked meanwhile, so that no other agent's edit is lost.
   */
  edit(path: string, edit: (original: Text | undefined) => string): boolean {
    return this.spool.locked(() => {
      const original = this.readText(path);
      const edited = edit(original);
      checkSize(this.name(path), edited.length);
      let made: { content: Buffer; charset?: string };
      try {
        made = original
          ? { content: revise(original, edited), charset: original.charset }
          : encodeNewFile(this.project.root, path, edited, (file) => this.readRules(file));
      } catch (error) {
        throw new Failure(`${this.name(path)}: ${errorMessage(error)} Nothing was changed.`);
      }
      return this.write(path, made.content, made.charset);
    });
  }

  /** Proposes `content`, or changes a file that only the preview has. Gives whether one is pending. */
  write(path: string, content: Content, charset?: string): boolean {
    if (!this.isKept(path)) return this.propose(path, { content }, charset);
    if (this.kept.isScratch(path)) this.kept.makeScratch();
    // No accept gives the user this edit, so `isSetting` marks checks that see it as stale.
    this.kept.write(path, content, { command: 'a file tool', isSetting: true });
    return false;
  }

  /**
   * Proposes a version of a file. Gives false if that is the user's own, leaving none pending.
   * It was made from the user's present file, unless it has a `base`.
   */
  propose(
    path: string,
    { content, ...given }: Override & { base?: Content },
    charset?: string,
  ): boolean {
    this.#checkWritable(path, content);
    return this.spool.locked(() => {
      const [pending, current] = [this.spool.get(path), this.current(path)];
      const shown = pending && this.merged(pending);
      const { executable = pending?.executable, mode = pending?.mode } = given;
      const isFile = content && !isLink(content);
      const permissions = isFile ? findNewPermissions(path, { executable, mode }) : {};
      const branch = readBranch(this.project.root);
      const otherBranch = pending && findOtherBranch(pending, branch);
      const proposed =
        shown && otherBranch ? carryToBranch(pending, shown.result, content) : content;
      if (proposed === undefined) {
        throw new Failure(
          `${this.name(path)}: has a proposal from the branch ${otherBranch}, which this edit does not fit. ` +
            'Ask the user to switch back, or to accept or reject it.',
        );
      }
      const original = pending && otherBranch ? pending.base : current;
      if (sameContent(original, proposed) && !setsPermissions(permissions)) {
        this.spool.remove(path, 'withdrawn');
        return false;
      }
      // The base stays if the agent could not see the user's edits, as in a conflict of binary files.
      const keepsBase = pending && (otherBranch ?? (shown?.conflict && !hasMarkers(shown.result)));
      const { base, taken } = keepsBase
        ? pending
        : { base: given.base === undefined ? current : given.base, taken: undefined };
      const author = this.conversation;
      const conversations = new Set(pending?.conversations);
      if (author) conversations.add(author);
      this.spool.put({
        path,
        base,
        taken,
        proposed,
        charset: charset ?? this.charset(path),
        ...permissions,
        since: pending && (pending.since ?? pending.revision),
        branch: otherBranch ?? branch,
        author,
        conversations: conversations.size > 0 ? [...conversations] : undefined,
      });
      this.spool.afterStep(() => {
        this.onEdit?.(shown ? shown.result : current, content);
        this.onProposal(path);
      });
      return true;
    });
  }

  /** Whether a folder is at `path` that the proposals do not empty. */
  #isFolder(path: string): boolean {
    if (!statEntry(path)?.isDirectory()) return false;
    for (const file of walk(path)) if (this.spool.get(file)?.proposed !== null) return true;
    return false;
  }

  #checkWritable(path: string, content: Content): void {
    const { root } = this.project;
    const refuse = (why: string): never => {
      throw new Failure(`${this.name(path)}: ${why}`);
    };
    if (!isInside(root, path)) refuse('is outside the project.');
    if (isVcsData(path.slice(root.length))) refuse("is version control's own data.");
    if (!content) return;
    checkSize(this.name(path), content.length);
    if (this.#isFolder(path)) refuse('is a folder.');
    for (const folder of ancestors(dirname(path))) {
      if (folder === root) break;
      if (this.read(folder)) refuse(`${this.name(folder)} is a file, not a folder.`);
    }
  }

  /** An unsaved buffer counts until its file changes on disk, as it does when it is saved. */
  unsaved(path: string): Buffer | undefined {
    const buffer = this.#buffers.get(path);
    return buffer?.content && buffer.stamp === makeStamp(tryStat(path))
      ? buffer.content
      : undefined;
  }
}

/** Those of `permissions` that the file at `path` does not have already. */
function findNewPermissions(path: string, { executable, mode }: Permissions): Permissions {
  const old = readEntryMode(path);
  return {
    executable: executable === isExecutable(old) ? undefined : executable,
    mode: mode === old ? undefined : mode,
  };
}

/** Markers that were left in a proposal for later count as a conflict too. */
export function mergeProposal(change: Change, current: Content): MergedProposal {
  const { result, conflict } = merge(change, current);
  const isUnsettled = hasMarkers(change.proposed) && !hasMarkers(change.base);
  return { result, conflict: conflict || isUnsettled, current };
}
