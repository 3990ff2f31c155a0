import { dirname } from 'node:path';
import { isFolder, isUnreadable, readContent, tryLstat, walk } from '../../base/disk.ts';
import { unlessMissing } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import { memoize } from '../../base/memo.ts';
import { ancestors, isInside } from '../../base/paths.ts';
import { findOtherSpelling } from '../../base/spelling.ts';
import { findVcsFolder, isVcsData } from '../../base/vcs.ts';
import { gitIgnores } from '../git.ts';
import type { Origin } from '../spool/kept-store.ts';
import { EDITOR_FILE } from '../tree.ts';
import type { Workspace } from '../workspace.ts';
import { sortGitChanges } from './git-data.ts';
import { findOrigin } from './leftovers.ts';
import { findOutput } from './output.ts';
import { proposeAll } from './propose.ts';
import { type Change, withChange } from './view.ts';
import { changedMeanwhile, type Harvest, type Visit } from './visit.ts';

const RECASED =
  "Changing only the case of a folder's name needs in_place, so all that this command did was dropped.";

/** Makes proposals of a command's changes, keeps its ignored output, and drops the rest. */
export async function harvest(given: Visit): Promise<Harvest> {
  const { workspace, kept } = given;
  const found = await given.view.changes();
  const visit = { ...given, changedReally: new Set(found.changedReally) };
  const changes = found.changes.filter(({ path, file }) => !(file && kept.isCurrent(path, file)));
  const result: Harvest = {
    proposed: [],
    notes: found.isLeaky && !given.baseline ? describeEscapes(found.changedReally, visit) : [],
  };
  const drop = (some: Change[], why: string): void => {
    for (const { path } of some) visit.stale.add(path);
    result.notes.push(why);
  };
  const { kept: ofGit, dropped, others, ...sorted } = sortGitChanges(changes, visit);
  const isRecased = changes.some(
    ({ path, file, isFolder: holds }) => holds && file && findOtherSpelling(path),
  );
  const refusal = isRecased ? RECASED : sorted.refusal;
  if (refusal) {
    drop(changes, refusal);
    return { ...result, rewrote: true };
  }
  for (const change of ofGit) keep(change, visit);
  for (const { path } of dropped) visit.stale.add(path);
  const written = dropped.find(
    ({ path, isFolder: holds }) => !holds && !path.includes('/objects/'),
  );
  if (written) {
    const folder = findVcsFolder(written.path) ?? '.git';
    result.notes.push(`Writes to ${folder} were dropped. Only in_place keeps that.`);
  }

  const files = addUnignored(
    others.filter((change) => !change.isFolder),
    visit,
  );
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

function nameSome(workspace: Workspace, paths: string[]): string {
  const names = paths.slice(0, 3).map((path) => workspace.name(path));
  return names.join(', ') + (paths.length > 3 ? ', …' : '');
}

function describeEscapes(changed: string[], { workspace }: Visit): string[] {
  const { root, state } = workspace.project;
  const escapes = changed.filter(
    (path) =>
      isInside(root, path) && !isVcsData(path) && !isInside(state, path) && !EDITOR_FILE.test(path),
  );
  if (escapes.length === 0) return [];
  return [
    `Real files changed while the command ran (${nameSome(workspace, escapes)}). Unless the user changed them, it reached them by a path that the preview could not translate.`,
  ];
}

function keep(change: Change, { kept }: Visit, origin?: Origin): void {
  // A job may have removed the file again, which the next harvest will find.
  unlessMissing(() => withChange(change, (file) => kept.keep(change.path, file, origin)));
}

/** After a change to git's rules, what was kept under the old ones is judged again. */
function addUnignored(files: Change[], { kept, hasNewRules }: Visit): Change[] {
  if (!hasNewRules && !files.some(({ path }) => path.endsWith('/.gitignore'))) return files;
  const changed = new Set(files.map(({ path }) => path));
  const old = [...kept.state.entries].flatMap(([path, { command, real }]) => {
    const file = command && !real && !changed.has(path) && !kept.isOutput(path) && kept.file(path);
    return file ? { path, file } : [];
  });
  return [...files, ...old];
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
  const rest = changes.filter((one) => !sources.has(one) && one.file !== kept.place(one.path));
  for (const change of rest) {
    if (changedMeanwhile(change.path, visit)) visit.stale.add(change.path);
    else keep(change, visit, findOrigin(change, command, isIgnored));
  }
  const isNews = (path: string): boolean =>
    !kept.isOutput(path) && !isVcsData(path) && !visit.hidden.has(path);
  for (const { path } of rest.filter((one) => one.file && visit.hidden.has(one.path)))
    result.notes.push(
      `${workspace.name(path)}: the real one is hidden, so this is in the preview only.`,
    );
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
    (path) => !kept.isScratch(path) && !isVcsData(path) && !hidden.has(path),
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
