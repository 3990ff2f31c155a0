// Stages what was accepted and nothing else, by carrying each accept into git's own version of its
// file. All texts are as git stores them, so its filters and line endings need no code here.
import { relative } from 'node:path';
import { type Content, isExecutable, sameContent, setsPermissions } from '../../base/disk.ts';
import { isUnreadableEntry, readEntryMode } from '../../base/entry.ts';
import { Failure } from '../../base/errors.ts';
import { isLink, linkTarget } from '../../base/link.ts';
import { memoize } from '../../base/memo.ts';
import { encodeName } from '../../base/names.ts';
import { readBlob, readHead, readLastCommitTime, requireGit } from '../git.ts';
import { merge } from '../text/merge.ts';
import type { Workspace } from '../workspace.ts';
import { listAccepted, listRenames, type TimedAccept } from './accepted.ts';
import { applyMissing } from './missing.ts';

const [PLAIN, EXECUTABLE, LINK] = ['100644', '100755', '120000'];

/** A file in git's index or in a commit. */
interface Version {
  mode: string;
  id: string;
}

export interface Staged {
  /** The files whose accepts are now in the index. */
  staged: string[];
  /** The files in which other changes were staged already. */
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
  const plans = [...listAccepted(workspace)].map(([path, accepts]) => {
    const name = relative(root, path);
    const [old, committed] = [index.get(name), head.get(name)];
    return { path, name, old, plan: planFile(workspace, path, accepts, { committed, old }) };
  });
  const entangled = new Set(plans.flatMap(({ path, plan }) => (plan ? [] : path)));
  // A renamed file has brought the uncommitted lines along to its new name.
  for (const [from, to] of entangled.size > 0 ? listRenames(workspace) : [])
    if (entangled.has(from)) entangled.add(to);
  for (const { path, name, old, plan } of plans) {
    if (!plan || entangled.has(path)) {
      result.entangled.push(path);
      continue;
    }
    const { version, differsFromHead, hasNothingElseStaged } = plan;
    if (hasNothingElseStaged) expected.set(name, old);
    if (differsFromHead) result.staged.push(path);
    if (!differsFromHead || isSame(version, old)) continue;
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

/** What the index is to have of a file. Undefined if its accepts cannot be staged alone. */
function planFile(
  workspace: Workspace,
  path: string,
  accepts: TimedAccept[],
  { committed, old }: { committed?: Version; old?: Version },
): { version?: Version; differsFromHead: boolean; hasNothingElseStaged: boolean } | undefined {
  const { root } = workspace.project;
  const name = relative(root, path);
  const store = (bytes: Buffer, ...flags: string[]): string =>
    requireGit(root, ['hash-object', '-w', '--stdin', ...flags], bytes).trim();
  const read = memoize((id) => (id ? readBlob(root, id) : null));
  const asInGit = (content: Content): Content =>
    content && (linkTarget(content) ?? read(store(content, `--path=${name}`)));
  const [base, staged] = [read(committed?.id ?? ''), read(old?.id ?? '')];
  const texts = applyMissing(
    accepts.map((one) => ({ ...one, base: asInGit(one.base), proposed: asInGit(one.proposed) })),
    { content: base, time: readLastCommitTime(root, name) },
    asInGit(isUnreadableEntry(path) ? null : workspace.current(path)),
  );
  if (!texts) return undefined;
  const proposed = texts.at(-1) ?? null;
  const hasNothingElseStaged = texts.some((text) => sameContent(text, staged));
  const { result, conflict } = merge({ base, proposed }, hasNothingElseStaged ? base : staged);
  if (conflict) return undefined;
  const isUnchanged = sameContent(base, proposed);
  const mode = chooseMode(path, accepts, isUnchanged, committed);
  return {
    version: result ? { id: store(result), mode } : undefined,
    differsFromHead: !isUnchanged || (!!committed && mode !== committed.mode),
    hasNothingElseStaged,
  };
}

function chooseMode(
  path: string,
  accepts: TimedAccept[],
  isUnchanged: boolean,
  old?: Version,
): string {
  if (isUnchanged ? old?.mode === LINK : isLink(accepts.at(-1)?.proposed ?? null)) return LINK;
  const { executable, mode } = accepts.findLast(setsPermissions) ?? {};
  const isAccepted = executable ?? isExecutable(mode);
  // The user may have changed it back.
  const isStillSet =
    accepts.some(setsPermissions) && isAccepted === isExecutable(readEntryMode(path));
  return (isStillSet ? isAccepted : old?.mode === EXECUTABLE) ? EXECUTABLE : PLAIN;
}
