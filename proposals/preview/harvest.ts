import { dirname, join, relative } from 'node:path';
import {
  isFolder,
  isUnreadable,
  readContent,
  sameContent,
  tryLstat,
  walk,
} from '../../base/disk.ts';
import { unlessMissing } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import { memoize } from '../../base/memo.ts';
import { ancestors, isInside } from '../../base/paths.ts';
import { gitIgnores } from '../git.ts';
import type { Origin } from '../spool/kept-store.ts';
import { EDITOR_FILE } from '../tree.ts';
import type { Workspace } from '../workspace.ts';
import { findOrigin } from './leftovers.ts';
import { findOutput } from './output.ts';
import { proposeAll } from './propose.ts';
import { type Change, isGitData, withChange } from './view.ts';
import { changedSince, type Harvest, type Visit } from './visit.ts';

/** Makes proposals of a command's changes, keeps its ignored output, and drops the rest. */
export async function harvest(visit: Visit): Promise<Harvest> {
  const { workspace, kept, gitFolder } = visit;
  const found = await visit.view.changes();
  const changes = found.changes.filter(({ path, file }) => !(file && kept.isCurrent(path, file)));
  const result: Harvest = { proposed: [], notes: describeEscapes(found.escapes, visit) };
  const drop = (some: Change[], why: string): void => {
    for (const { path } of some) visit.stale.add(path);
    result.notes.push(why);
  };
  const isGit = ({ path }: Change): boolean =>
    (gitFolder !== undefined && isInside(gitFolder, path)) || isUsersGitData(path);
  const git = changes.filter(isGit);
  if (git.some((change) => movesHead(change, gitFolder ?? join(workspace.project.root, '.git')))) {
    // Without the stash or the old branch to go back to, the files would lose their proposals.
    drop(
      changes,
      'A stash or a change of branch does not outlast its command, so all that this one did was dropped.',
    );
    return { ...result, rewrote: true };
  }
  const writes = keepIndex(git, visit);
  if (writes.length > 0) drop(writes, 'Writes to .git were dropped. Only in_place keeps that.');

  const others = changes.filter((change) => !isGit(change));
  const files = others.filter((change) => !change.isFolder);
  const sources = addWanted(files.length > 0 ? keepIgnored(files, visit, result) : [], visit);
  if (sources.length > LIMITS.filesPerCommand) {
    const names = nameSome(
      workspace,
      sources.map(({ path }) => path),
    );
    drop(
      others,
      `The command changed ${sources.length} files (${names}), more than the ${LIMITS.filesPerCommand} ` +
        'that can be reviewed, so all were dropped. Ignore them in .gitignore, do less at once, or use in_place.',
    );
  } else {
    if (sources.length > 0) workspace.spool.locked(() => proposeAll(sources, visit, result));
    keepFolders(others, visit);
  }
  kept.noteOverridden(result.proposed);
  kept.save();
  return { ...result, rewrote: sources.length > 0 };
}

/** A repository that a command has made is not the user's, and is kept like a build. */
function isUsersGitData(path: string): boolean {
  return isGitData(path) && !!tryLstat(path.replace(/(?<=\/\.git)\/.*/s, ''));
}

function nameSome(workspace: Workspace, paths: string[]): string {
  const names = paths.slice(0, 3).map((path) => workspace.name(path));
  return names.join(', ') + (paths.length > 3 ? ', …' : '');
}

function describeEscapes(changed: string[], { workspace }: Visit): string[] {
  const { root, state } = workspace.project;
  const escapes = changed.filter(
    (path) =>
      isInside(root, path) && !isGitData(path) && !isInside(state, path) && !EDITOR_FILE.test(path),
  );
  if (escapes.length === 0) return [];
  return [
    `Real files changed while the command ran (${nameSome(workspace, escapes)}). Unless the user changed them, it reached them by a path that the preview could not translate.`,
  ];
}

/** Whether a file of the project's own repository records a stash, or another branch. */
function movesHead({ path, file }: Change, gitFolder: string): boolean {
  const name = relative(gitFolder, path);
  if (!file || !tryLstat(file)?.isFile()) return false;
  const isHead = /^(worktrees\/[^/]+\/)?HEAD$/.test(name);
  return name === 'refs/stash' || (isHead && !sameContent(readContent(path), readContent(file)));
}

function keep(change: Change, { kept }: Visit, origin?: Origin): void {
  // A job may have removed the file again, which the next harvest will find.
  unlessMissing(() => withChange(change, (file) => kept.keep(change.path, file, origin)));
}

/** Keeps git's index and the objects that it names, and gives the other writes to git's data. */
function keepIndex(changes: Change[], visit: Visit): Change[] {
  return changes.filter((change) => {
    const { path, file, isFolder: holds } = change;
    const isKept = !holds && file && /\/(index|objects\/.*)$/.test(path);
    if (isKept) keep(change, visit);
    else if (holds || path.includes('/objects/')) visit.stale.add(path);
    // A lock belongs to a git that is still running.
    else return !path.endsWith('.lock');
    return false;
  });
}

/** Leaves the changes to ignored files and a build's output in the view, and gives the others. */
function keepIgnored(changes: Change[], visit: Visit, result: Harvest): Change[] {
  const { workspace, kept, overrides, command } = visit;
  const { root } = workspace.project;
  // A command may write an ignore file along with what that ignores, as pytest does for its cache.
  const written = new Map(changes.map(({ path, file }) => [path, file]));
  const isIgnored = gitIgnores(root, visit.env, (path) => {
    const file = written.get(path) ?? kept.file(path);
    return file && !isUnreadable(file) ? readContent(file) : workspace.read(path);
  });
  const isSource = ({ path }: Change): boolean =>
    overrides.has(path) ||
    !(visit.hidden.has(path) || isIgnored(path) || (kept.isOutput(path) && !tryLstat(path)));
  const candidates = changes.filter(isSource);
  result.output = findOutput(candidates, describeSurroundings(visit));
  for (const path of result.output) kept.state.outputs.add(path);

  const sources = new Set(candidates.filter(isSource));
  const rest = changes.filter((change) => !sources.has(change));
  for (const change of rest) {
    if (changedSince(change.path, visit.time)) visit.stale.add(change.path);
    else keep(change, visit, findOrigin(change, command, isIgnored));
  }
  const isNews = (path: string): boolean => !kept.isOutput(path) && !isGitData(path);
  // A build's thousands of files are told by the folder that is ignored.
  const findTop: (folder: string) => string | undefined = memoize((folder) =>
    folder !== root && isIgnored(folder, true)
      ? (findTop(dirname(folder)) ?? `${folder}/`)
      : undefined,
  );
  const news = rest.filter(({ path, file }) => file && isNews(path));
  result.ignored = [...new Set(news.map(({ path }) => findTop(dirname(path)) ?? path))];
  return [...sources];
}

function describeSurroundings({
  workspace,
  overrides,
  view,
}: Visit): Parameters<typeof findOutput>[1] {
  const proposed = new Set([...overrides.keys()].flatMap((path) => ancestors(path)));
  return {
    root: workspace.project.root,
    place: (path) => view.place(path),
    isKnown: memoize((path) => proposed.has(path) || !!tryLstat(path)),
  };
}

/** Adds to `sources` the kept files that the model has asked to propose. */
function addWanted(sources: Change[], { wanted, kept, hidden }: Visit): Change[] {
  const isWanted = (path: string): boolean => wanted.some((one) => isInside(one, path));
  for (const path of kept.state.outputs) if (isWanted(path)) kept.state.outputs.delete(path);
  const paths = wanted.length > 0 ? [...kept.state.entries.keys()].filter(isWanted) : [];
  const files = paths.filter(
    (path) => !kept.isScratch(path) && !isGitData(path) && !hidden.has(path),
  );
  return [...sources, ...files.map((path) => ({ path, file: kept.file(path) }))];
}

/** Folders are never proposed, so the view remembers those that were removed, or left empty. */
function keepFolders(changes: Change[], { kept, view }: Visit): void {
  for (const { path, file, isFolder: holds } of changes)
    if (holds && !file) kept.removeFolder(path);
  const left = changes.flatMap(({ path, file, isFolder: holds }) =>
    !file ? dirname(path) : holds ? path : [],
  );
  for (const path of new Set(left)) {
    const place = view.place(path);
    if (isFolder(place)) kept.keepFolder(path, !!walk(place).next().done);
  }
}
