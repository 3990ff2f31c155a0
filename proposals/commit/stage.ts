// Stages what was accepted and nothing else, by merging each accept into git's own version of its
// file. All texts are as git stores them, so its filters and line endings need no code here.
import { relative } from 'node:path';
import { applyPermissions, type Content, setsPermissions } from '../../base/disk.ts';
import { Failure } from '../../base/errors.ts';
import { isLink, linkTarget } from '../../base/link.ts';
import { encodeName } from '../../base/names.ts';
import { readBlob, readHead, requireGit } from '../git.ts';
import { carryExactly } from '../text/carry.ts';
import type { Workspace } from '../workspace.ts';
import { listAccepted, precedesCommit, type TimedAccept } from './accepted.ts';

const [PLAIN, EXECUTABLE, LINK] = ['100644', '100755', '120000'];

/** A file in git's index or in a commit. */
interface Version {
  mode: string;
  id: string;
}

export interface Staged {
  /** The files whose accepts are now in the index. */
  staged: string[];
  /** The files of which something else was there already. */
  others: string[];
  /** The files whose accepts change lines that are not committed, so that the two cannot be parted. */
  entangled: string[];
}

export function hasUncommitted(workspace: Workspace): boolean {
  if (listAccepted(workspace).size === 0) return false;
  const { staged, entangled } = stage(workspace, true);
  return staged.length + entangled.length > 0;
}

/** With `dryRun`, it only says what it would do. */
export function stage(workspace: Workspace, dryRun?: boolean): Staged {
  const { root } = workspace.project;
  const index = listVersions(root, /(\d+) (\w+) (\d)\t([^\0]+)/g, 'ls-files', '-z', '--stage');
  const head = readHead(root)
    ? listVersions(root, /(\d+) \w+ (\w+)()\t([^\0]+)/g, 'ls-tree', '-z', '-r', 'HEAD')
    : new Map<string, Version>();
  const result: Staged = { staged: [], others: [], entangled: [] };
  const [lines, expected]: [string[], Map<string, Version | undefined>] = [[], new Map(head)];
  for (const [path, accepts] of listAccepted(workspace)) {
    const name = relative(root, path);
    const [old, committed] = [index.get(name), head.get(name)];
    const wanted = applyAccepts(workspace, accepts, old);
    if (!wanted) {
      result.entangled.push(path);
      continue;
    }
    const alone = isSame(old, committed) ? wanted : applyAccepts(workspace, accepts, committed);
    const { version } = wanted;
    // What is staged of the file is no other work if it makes no difference to the result.
    if (alone && isSame(alone.version, version)) expected.set(name, old);
    if (!isSame(version, committed) && !(alone && isSame(alone.version, committed)))
      result.staged.push(path);
    if (isSame(version, old)) continue;
    // Removals come first, as a file may take the place of a folder.
    if (version) lines.push(`${version.mode} ${version.id}\t${name}\0`);
    else lines.unshift(`0 ${old?.id.replaceAll(/./g, '0')}\t${name}\0`);
  }
  for (const name of new Set([...index.keys(), ...head.keys()]))
    if (!isSame(index.get(name), expected.get(name))) result.others.push(`${root}/${name}`);
  if (lines.length > 0 && !dryRun)
    requireGit(root, ['update-index', '-z', '--index-info'], encodeName(lines.join('')));
  return result;
}

function listVersions(root: string, line: RegExp, ...args: string[]): Map<string, Version> {
  const entries = [...requireGit(root, args).matchAll(line)];
  if (entries.some(([, , , stage]) => Number(stage) > 0))
    throw new Failure('Git has a conflict in its index. Finish that merge first.');
  return new Map(entries.map(([, mode = '', id = '', , name = '']) => [name, { mode, id }]));
}

function isSame(a?: Version, b?: Version): boolean {
  return a?.id === b?.id && a?.mode === b?.mode;
}

/** Gives nothing if an accept does not fit, unless it is one that was committed and then changed. */
function applyAccepts(
  workspace: Workspace,
  accepts: TimedAccept[],
  start?: Version,
): { version?: Version } | undefined {
  let [version, isSound] = [start, true];
  for (const accepted of accepts) {
    const next = applyAccept(workspace.project.root, accepted, version);
    if (!next) isSound &&= precedesCommit(workspace, accepted);
    // Git has this accept already, and so what it was built on.
    else if (isSame(next.version, version)) isSound = true;
    else version = next.version;
  }
  return isSound ? { version } : undefined;
}

function applyAccept(
  root: string,
  accepted: TimedAccept,
  old?: Version,
): { version?: Version } | undefined {
  const store = (content: Content, ...flags: string[]): string | undefined =>
    content
      ? requireGit(root, ['hash-object', '-w', '--stdin', ...flags], content).trim()
      : undefined;
  const [base, proposed] = [accepted.base, accepted.proposed].map((content) =>
    isLink(content)
      ? store(linkTarget(content) ?? null)
      : store(content, `--path=${relative(root, accepted.path)}`),
  );
  let id = proposed;
  if (old?.id !== base && old?.id !== proposed) {
    const [from, to, onto] = [base, proposed, old?.id].map((one) => one && readBlob(root, one));
    const carried = from && to && onto && carryExactly(from, to, onto, accepted.charset);
    if (!carried) return undefined;
    id = store(carried);
  }
  return { version: id ? { id, mode: chooseMode(accepted, old) } : undefined };
}

function chooseMode(accepted: TimedAccept, old?: Version): string {
  if (isLink(accepted.proposed)) return LINK;
  const kept = old && old.mode !== LINK ? old.mode : PLAIN;
  if (!setsPermissions(accepted)) return kept;
  return applyPermissions(Number.parseInt(kept, 8), accepted) & 0o100 ? EXECUTABLE : PLAIN;
}
