import { dirname } from 'node:path';
import { holdsNoFile, tryLstat } from '../../base/disk.ts';
import { errorMessage, unlessMissing } from '../../base/errors.ts';
import { memoize } from '../../base/memo.ts';
import { isInside } from '../../base/paths.ts';
import { findVcsFolder, isVcsData } from '../../base/vcs.ts';
import type { Origin } from '../spool/kept-store.ts';
import { EDITOR_FILE, stampFiles } from '../stamps.ts';
import { gatherFacts, type GitIgnores, readIgnoreRules } from './facts.ts';
import { noteInstall } from './installs.ts';
import { findOrigin } from './leftovers.ts';
import { proposeAll } from './propose.ts';
import { type Action, sortChanges } from './sort.ts';
import { type PathChange, withChange } from './view.ts';
import { changedMeanwhile, type CommandContext, type Harvest, isAskedFor } from './command.ts';

/** Makes proposals of a command's changes and keeps its ignored output, or else drops them all. */
export async function harvest(given: CommandContext): Promise<Harvest> {
  const { workspace, kept } = given;
  const found = await given.view.changes();
  const context = { ...given, changedRealFiles: new Set(found.changedRealFiles) };
  const fresh = found.changes.filter(({ path, file }) => !(file && kept.isCurrent(path, file)));
  const changes = [...fresh, ...listReconsidered(fresh, context)];
  const isGuest = !!given.baseline;
  const notes =
    found.canWriteRealFiles && !isGuest ? describeEscapes(found.changedRealFiles, context) : [];
  const refuse = (why: string): Harvest => {
    // The next update of the view puts each stale path back as it was.
    for (const { path } of fresh) context.stale.add(path);
    notes.push(`Nothing was proposed: all that this command changed was dropped. ${why}`);
    return { proposed: [], notes, rewrote: true };
  };
  if (changes.length === 0) return { proposed: [], notes };

  const isIgnored = readIgnoreRules(changes, context);
  const { facts, output } = gatherFacts(changes, context, isIgnored);
  const sorted = sortChanges(facts, !isGuest);
  if ('refusal' in sorted) return refuse(`${workspace.nameSome(sorted.paths)}: ${sorted.refusal}`);
  const having = (action: Action): PathChange[] =>
    changes.filter((_, i) => sorted.actions[i] === action);
  const vcsChanges = new Set(changes.filter((_, i) => facts[i]?.vcs));
  // A reconsidered file is in its kept place already.
  const toKeep = having('keep').filter(({ path, file }) => file !== kept.place(path));
  const ignored = toKeep.filter((change) => !vcsChanges.has(change));

  // Keep first: after `mv a build/a`, `proposeAll` must find build/a, or would propose only a deletion.
  for (const path of output) kept.state.outputs.add(path);
  for (const change of toKeep) {
    if (vcsChanges.has(change)) keep(change, context);
    else if (changedMeanwhile(change.path, context)) context.stale.add(change.path);
    else keep(change, context, findOrigin(change, context.command, isIgnored));
  }
  try {
    const result = proposeAll(having('propose'), context);
    for (const { path } of having('drop')) context.stale.add(path);
    for (const path of kept.state.outputs)
      if (isAskedFor(path, context)) kept.state.outputs.delete(path);
    keepFolders([...having('folder'), ...having('propose'), ...ignored], context);
    kept.noteOverridden(result.proposed);
    if (ignored.length > 0) noteBuild(context);
    const unproposed = ignored.filter(({ path }) => !result.proposed.includes(path));
    return {
      ...result,
      ignored: listIgnored(unproposed, context, isIgnored),
      output,
      notes: [...notes, ...describeHidden(ignored, context), ...result.notes],
      droppedVcsFolder: findWrittenVcsFolder(having('drop')),
      rewrote: having('propose').length > 0,
    };
  } catch (error) {
    for (const { path } of toKeep) kept.drop(path);
    for (const path of output) kept.state.outputs.delete(path);
    return refuse(errorMessage(error));
  } finally {
    kept.save();
  }
}

/** The kept files to sort again: those that the model asks for, or all if git's ignore rules have changed. */
function listReconsidered(changes: PathChange[], context: CommandContext): PathChange[] {
  const { kept, hasNewRules, toPropose } = context;
  const haveRulesChanged = hasNewRules || changes.some(({ path }) => path.endsWith('/.gitignore'));
  if (!haveRulesChanged && toPropose.length === 0) return [];
  const changed = new Set(changes.map(({ path }) => path));
  return [...kept.state.entries].flatMap(([path, { command, real }]) => {
    if (changed.has(path) || isVcsData(path) || kept.isScratch(path)) return [];
    if (isAskedFor(path, context)) return { path, file: kept.file(path) };
    const file = haveRulesChanged && command && !real && !kept.isOutput(path) && kept.file(path);
    return file ? { path, file } : [];
  });
}

function keep(change: PathChange, { kept }: CommandContext, origin?: Origin): void {
  // A job may have removed the file again, which the next harvest will find.
  unlessMissing(() => withChange(change, (file) => kept.keep(change.path, file, origin)));
}

function noteBuild(context: CommandContext): void {
  const { workspace, kept, time, command } = context;
  // A source that was saved during the build looks older than the output, so have it built again.
  const saved = stampFiles(workspace.project)?.filter(({ changedAt }) => changedAt >= time) ?? [];
  kept.noteOverridden(saved.map(({ path }) => path));
  noteInstall(workspace, kept, command);
}

/** Folders are never proposed, so the view remembers those that were removed, or left empty. */
function keepFolders(changes: PathChange[], { kept, view }: CommandContext): void {
  for (const { path, file, isFolder } of changes) if (isFolder && !file) kept.removeFolder(path);
  const left = changes.flatMap(({ path, file, isFolder }) =>
    !file ? dirname(path) : isFolder ? path : [],
  );
  for (const path of new Set(left)) {
    const place = view.place(path);
    if (tryLstat(place)?.isDirectory()) kept.keepFolder(path, holdsNoFile(place));
  }
}

/** The ignored files to name to the model. An ignored folder stands for all that is in it. */
function listIgnored(
  changes: PathChange[],
  context: CommandContext,
  isIgnored: GitIgnores,
): string[] {
  const { kept, hidden, workspace } = context;
  const findTop: (folder: string) => string | undefined = memoize((folder) =>
    folder !== workspace.project.root && isIgnored(folder, true)
      ? (findTop(dirname(folder)) ?? `${folder}/`)
      : undefined,
  );
  const written = changes.filter(
    ({ path, file }) => file && !kept.isOutput(path) && !hidden.has(path),
  );
  return [...new Set(written.map(({ path }) => findTop(dirname(path)) ?? path))];
}

function describeHidden(changes: PathChange[], { workspace, hidden }: CommandContext): string[] {
  return changes
    .filter(({ path, file }) => file && hidden.has(path))
    .map(
      ({ path }) =>
        `${workspace.name(path)}: the real one is hidden, so this is in the preview only.`,
    );
}

function findWrittenVcsFolder(dropped: PathChange[]): string | undefined {
  // Git writes objects and locks even when it only looks, so those are not worth a note.
  const written = dropped.find(
    ({ path, isFolder }) => !isFolder && !/\/objects\/|\.lock$/.test(path),
  );
  return written && (findVcsFolder(written.path) ?? '.git');
}

function describeEscapes(changed: string[], { workspace }: CommandContext): string[] {
  const { root, state } = workspace.project;
  const escapes = changed.filter(
    (path) =>
      isInside(root, path) && !isVcsData(path) && !isInside(state, path) && !EDITOR_FILE.test(path),
  );
  if (escapes.length === 0) return [];
  return [
    `Real files changed while the command ran (${workspace.nameSome(escapes)}). Unless the user changed them, it reached them by a path that the preview could not translate.`,
  ];
}
