import { basename, resolve } from 'node:path';
import { memoize } from '../../base/memo.ts';
import { findLeftover, type Leftover } from '../../proposals/preview/leftovers.ts';
import type { PreviewUse } from '../../proposals/preview/preview.ts';
import type { Writer } from '../../proposals/preview/command.ts';
import { captureState } from '../../proposals/checks/trees.ts';
import type { Run } from '../../proposals/spool/types.ts';
import type { Workspace } from '../../proposals/workspace.ts';
import type { Kept } from '../../proposals/kept.ts';
import type { Exit } from './process.ts';
import { couldNotStart } from './runners.ts';
import { findParts, type Part } from './parts.ts';
import type { Traced } from './trace.ts';

/** The status of a command that was cut short by the reader of its pipe. */
const BROKEN_PIPE = 141;

const UNKNOWN = { exitCode: null, signal: null };
/** A program that is given on the command line, and so may write a file that the line names. */
const INLINE_CODE = /\b(python[\d.]*|node|perl|ruby) -[ce]? /;

type PartTest = (part: Part) => boolean;
type Verdict = Pick<Run, 'checks' | 'exitCode' | 'signal'>;
type Setting = Pick<Run, 'folder' | 'variables'>;

/** What one command in the preview shows about the proposals. */
export class Evidence {
  #start?: { kept: Kept; seen: Setting & Pick<Run, 'files' | 'tree' | 'conversation'> };

  /** `isCheck` says which parts check the project. If none does, the command is a check as a whole. */
  private constructor(
    private readonly command: string,
    private readonly parts: Part[],
    private readonly isCheck: PartTest,
  ) {}

  /**
   * Undefined for a command that is not a check: the model has not marked it as one, it runs no known
   * test runner, and it is not `usersCheck`, the setting `geminiEmacs.check`.
   */
  static of(command: string, isMarked?: boolean, usersCheck?: string): Evidence | undefined {
    const parts = findParts(command) ?? [];
    const usersParts = ((usersCheck && findParts(usersCheck)) || []).filter(runsProgram);
    const isNamedCheck = isMarked || command.trim() === usersCheck?.trim();
    const isCheck = (part: Part): boolean =>
      part.role === 'check' ||
      (part.role === 'program' &&
        (isNamedCheck || usersParts.some(({ name }) => name === part.name)));
    // The status of a line says nothing of what it left in the background.
    const isWholeLineCheck = isNamedCheck && !parts.some(({ role }) => role === 'background');
    return isWholeLineCheck || parts.some(isCheck)
      ? new Evidence(command, parts, isCheck)
      : undefined;
  }

  /** Notes the state that the command sees. Call it as the command starts. */
  begin(workspace: Workspace, { overrides, time, kept }: PreviewUse, setting: Setting): void {
    const state = captureState(workspace, overrides, time);
    this.#start = { kept, seen: { ...state, ...setting, conversation: kept.conversation } };
  }

  /**
   * The run to record, or undefined if no check ran on the state that `begin` noted. `rewrote` says
   * that the command wrote a file that git does not ignore.
   */
  conclude(exit: Exit, output: string, rewrote: boolean, trace?: Traced[]): Run | undefined {
    const verdict = this.#judge(exit, output, trace);
    if (!verdict || !this.#start || checksTemporaryEdits(this.parts, this.isCheck, rewrote))
      return undefined;
    const { kept, seen } = this.#start;
    const findPartsOnce = memoize((command) => findParts(command) ?? []);
    // The check may have passed only thanks to a kept file, which accepting will not give the user.
    const unproposed = findLeftover(kept, (one) =>
      kept.isOutput(one.path)
        ? isUnignoredInput(one, this.command)
        : isMissingForUser(one, findPartsOnce(one.command), this.command),
    );
    const install =
      unproposed && findPartsOnce(unproposed.command).findLast(({ role }) => role === 'install');
    const needs = { restsOn: unproposed?.path, install: install?.name };
    return { command: this.command, ...verdict, ...seen, ...needs };
  }

  #judge(exit: Exit, output: string, trace?: Traced[]): Verdict | undefined {
    const { isCheck } = this;
    if (exit.exitCode !== 0 && !trace && couldNotStart(this.command, output)) return undefined;
    const all = this.parts.filter(isCheck);
    if (all.length === 0) return { ...exit, checks: [this.command] };
    // The trace from trace.ts is missing if the line was too long. Exit 0 may then hide a failure.
    if (!trace)
      return { ...(exit.exitCode === 0 ? UNKNOWN : exit), checks: all.map(({ name }) => name) };

    // A trace does not show the parts of a subshell, so any failure could be one of theirs.
    const untraced = this.parts.filter(({ isInSubshell }) => isInSubshell);
    const background = this.parts
      .filter(({ role }) => role === 'background')
      .map(({ name }) => name);
    const ended = trace.flatMap(({ command, folder, status }) => {
      const own = (findParts(command) ?? []).filter(({ name }) => !background.includes(name));
      return [own, untraced]
        .flatMap((parts) => locateChecks(parts, isCheck, folder))
        .filter(({ name }) => status === 0 || !couldNotStart(name, output))
        .map((check) => ({ name: `${check.folder}: ${check.name}`, status }));
    });
    if (ended.length === 0) return undefined;
    const failed = ended.filter(({ status }) => status !== 0 && status !== BROKEN_PIPE);
    const checks = [...new Set((failed.length > 0 ? failed : ended).map(({ name }) => name))];
    if (exit.signal) return { ...exit, checks };
    if (failed[0]) return { exitCode: failed[0].status, signal: null, checks };
    const isKnown =
      !all.some(({ canFailUnseen }) => canFailUnseen) && ended.every(({ status }) => status === 0);
    return { ...(isKnown ? { exitCode: 0, signal: null } : UNKNOWN), checks };
  }
}

/** Which of a command's new files can be build output depends on what kind of programs it runs. */
export function findWriter(command: string): Writer {
  const parts = findParts(command)?.filter(({ role }) => role !== 'look');
  if (parts?.[0] && parts.every(({ name }) => name.startsWith('git apply'))) return 'patch';
  return parts?.every(({ role }) => role === 'edit') ? 'edits' : 'program';
}

function runsProgram({ role }: Part): boolean {
  return role === 'check' || role === 'program';
}

/** The checks among `parts`, each with the folder that it runs in. */
function locateChecks(
  parts: Part[],
  isCheck: PartTest,
  start: string,
): { folder: string; name: string }[] {
  let folder = start;
  return parts.flatMap((part) => {
    if (part.name.startsWith('cd ')) folder = resolve(folder, part.words[0] ?? '');
    return isCheck(part) ? { folder, name: part.name } : [];
  });
}

/**
 * Whether a line may have changed the project for its checks and then changed it back, as in
 * `git stash; make test; git stash pop`. Its checks then say nothing about the proposals.
 */
function checksTemporaryEdits(parts: Part[], isCheck: PartTest, rewrote: boolean): boolean {
  const edits = (some: Part[]): Part[] => some.filter(({ role }) => role === 'edit');
  const before = edits(parts.slice(0, parts.findLastIndex(isCheck)));
  const after = edits(parts.slice(parts.findIndex(isCheck)));
  // The command made no proposal, so a source that it wrote has ended as it began.
  if (rewrote && before.length > 0) return true;
  // For ignored files, go by the words: one file is written before a check, and again after it.
  const isIncidental = (word: string): boolean =>
    /^(-|\/tmp\/)/.test(word) || parts.some((part) => isCheck(part) && part.name.includes(word));
  // These commands put no new text in a source file.
  const written = before
    .filter(({ name }) => !/^(mkdir|rm|git|tee) /.test(name))
    .flatMap(({ words }) => words);
  return after.some(({ words }) =>
    words.some((word) => written.includes(word) && !isIncidental(word)),
  );
}

/**
 * Whether build output that git does not ignore, such as a stray `lib.o`, was there before the check
 * and may have been its input. Python makes its cache again by itself.
 */
function isUnignoredInput({ path, command }: Leftover, checkedBy: string): boolean {
  return command !== checkedBy && !path.includes('/__pycache__/');
}

/**
 * Whether the user would lack a change to an ignored file: an edit of `.env`, a patch to a built
 * file, or an install. What a build, a test or `tee` writes comes again when the user runs that.
 */
function isMissingForUser(leftover: Leftover, madeBy: Part[], checkedBy: string): boolean {
  const { path, command, isDeletion, isSetting } = leftover;
  if (isSetting && command !== checkedBy) return true;
  if (!isSetting && (isDeletion || /\.(log|out)$/.test(path))) return false;
  const file = basename(path);
  const writes = ({ role, name, words }: Part): boolean => {
    if (role === 'edit')
      return !name.startsWith('tee ') && words.some((word) => basename(word) === file);
    return role === 'install' || (INLINE_CODE.test(name) && name.includes(file));
  };
  return !madeBy.some(runsProgram) || madeBy.some(writes);
}
