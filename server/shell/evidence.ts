import { basename, resolve } from 'node:path';
import { memoize } from '../../base/memo.ts';
import { findLeftover, type Leftover } from '../../proposals/preview/leftovers.ts';
import type { PreviewRun } from '../../proposals/preview/preview.ts';
import type { Writer } from '../../proposals/preview/command.ts';
import { captureState } from '../../proposals/review/runs.ts';
import type { Run } from '../../proposals/spool/types.ts';
import type { Workspace } from '../../proposals/workspace.ts';
import type { Exit } from './process.ts';
import { couldNotStart } from './runners.ts';
import { findSteps, type Step } from './steps.ts';
import type { Traced } from './trace.ts';

/** The status of a command that was cut short by the reader of its pipe. */
const BROKEN_PIPE = 141;

const UNKNOWN = { exitCode: null, signal: null };
const INLINE_CODE = /\b(python[\d.]*|node|perl|ruby) -[ce]? /;

type Verdict = Pick<Run, 'checks' | 'exitCode' | 'signal'>;

/** What one command in the preview shows about the proposals. */
export class Evidence {
  #state?: Pick<Run, 'files' | 'tree'>;

  /** `isCheck` says which steps check the project. If none does, the command is a check as a whole. */
  private constructor(
    private readonly command: string,
    private readonly steps: Step[],
    private readonly isCheck: (step: Step) => boolean,
  ) {}

  /**
   * Undefined for a command that is no check: one that is not marked as one, runs no known runner,
   * and is not the `usersCheck` of the settings.
   */
  static of(command: string, isMarked?: boolean, usersCheck?: string): Evidence | undefined {
    const steps = findSteps(command) ?? [];
    const named = ((usersCheck && findSteps(usersCheck)) || []).filter(runsProgram);
    const isMeant = isMarked || command.trim() === usersCheck?.trim();
    const isCheck = (step: Step): boolean =>
      step.role === 'check' ||
      (step.role === 'run' && (isMeant || named.some(({ name }) => name === step.name)));
    // The status of a line says nothing of what it left in the background.
    const isWhole = isMeant && !steps.some(({ role }) => role === 'start');
    return isWhole || steps.some(isCheck) ? new Evidence(command, steps, isCheck) : undefined;
  }

  /** Notes the state that the command sees. Call it as the command starts. */
  begin(workspace: Workspace, { overrides, time }: PreviewRun): void {
    this.#state = captureState(workspace, overrides, time);
  }

  /**
   * The run to record, or undefined if no check ran on the state that `begin` noted. `rewrote` says
   * that the command wrote a file that git does not ignore.
   */
  conclude(
    { exit, trace, output }: { exit: Exit; trace?: Traced[]; output: string },
    { kept }: PreviewRun,
    rewrote: boolean,
  ): Run | undefined {
    const verdict = this.#judge(exit, output, trace);
    if (!verdict || !this.#state || checksOtherText(this.steps, this.isCheck, rewrote))
      return undefined;
    const findStepsOnce = memoize((command) => findSteps(command) ?? []);
    const unproposed = findLeftover(kept, (one) =>
      kept.isOutput(one.path)
        ? isUnignoredInput(one, this.command)
        : isManualChange(one, findStepsOnce(one.command), this.command),
    );
    const install =
      unproposed && findStepsOnce(unproposed.command).findLast(({ role }) => role === 'install');
    const needs = { restsOn: unproposed?.path, install: install?.name };
    return { command: this.command, ...verdict, ...this.#state, ...needs };
  }

  #judge(exit: Exit, output: string, trace?: Traced[]): Verdict | undefined {
    const { isCheck } = this;
    if (exit.exitCode !== 0 && !trace && couldNotStart(this.command, output)) return undefined;
    const all = this.steps.filter(isCheck);
    if (all.length === 0) return { ...exit, checks: [this.command] };
    if (!trace)
      return { ...(exit.exitCode === 0 ? UNKNOWN : exit), checks: all.map(({ name }) => name) };

    // A trace does not show the steps of a subshell, so any failure could be one of theirs.
    const hidden = this.steps.filter(({ isHidden }) => isHidden);
    const started = this.steps.filter(({ role }) => role === 'start').map(({ name }) => name);
    const ended = trace.flatMap(({ command, folder, status }) => {
      const own = (findSteps(command) ?? []).filter(({ name }) => !started.includes(name));
      return [own, hidden]
        .flatMap((steps) => nameChecks(steps, isCheck, folder))
        .filter((name) => status === 0 || !couldNotStart(name.slice(name.indexOf(': ')), output))
        .map((name) => ({ name, status }));
    });
    if (ended.length === 0) return undefined;
    const failed = ended.filter(({ status }) => status !== 0 && status !== BROKEN_PIPE);
    const checks = [...new Set((failed.length > 0 ? failed : ended).map(({ name }) => name))];
    if (exit.signal) return { ...exit, checks };
    if (failed[0]) return { exitCode: failed[0].status, signal: null, checks };
    const isKnown =
      !all.some(({ isMasked }) => isMasked) && ended.every(({ status }) => status === 0);
    return { ...(isKnown ? { exitCode: 0, signal: null } : UNKNOWN), checks };
  }
}

export function findWriter(command: string): Writer {
  const steps = findSteps(command)?.filter(({ role }) => role !== 'look');
  if (steps?.[0] && steps.every(({ name }) => name.startsWith('git apply'))) return 'patch';
  return steps?.every(({ role }) => role === 'edit') ? 'edits' : 'program';
}

function runsProgram({ role }: Step): boolean {
  return role === 'check' || role === 'run';
}

/** The checks among `steps`, each with the folder that it runs in. */
function nameChecks(steps: Step[], isCheck: (step: Step) => boolean, start: string): string[] {
  let folder = start;
  return steps.flatMap((step) => {
    if (step.name.startsWith('cd ')) folder = resolve(folder, step.words[0] ?? '');
    return isCheck(step) ? `${folder}: ${step.name}` : [];
  });
}

/** Whether a line changes the project for its checks and then changes it back, as with a stash. */
function checksOtherText(
  steps: Step[],
  isCheck: (step: Step) => boolean,
  rewrote: boolean,
): boolean {
  const edits = (some: Step[]): Step[] => some.filter(({ role }) => role === 'edit');
  const before = edits(steps.slice(0, steps.findLastIndex(isCheck)));
  const after = edits(steps.slice(steps.findIndex(isCheck)));
  if (rewrote && before.length > 0) return true;
  const isScratch = (word: string): boolean =>
    /^(-|\/tmp\/)/.test(word) || steps.some((step) => isCheck(step) && step.name.includes(word));
  const written = before
    .filter(({ name }) => !/^(mkdir|rm|git|tee) /.test(name))
    .flatMap(({ words }) => words);
  return after.some(({ words }) =>
    words.some((word) => written.includes(word) && !isScratch(word)),
  );
}

/** Whether a check found a file in place that git does not ignore, and that accepting would not give. */
function isUnignoredInput({ path, command }: Leftover, checkedBy: string): boolean {
  return command !== checkedBy && !path.includes('/__pycache__/');
}

/**
 * Whether a change to an ignored file is one that the user would lack. What a build or a test
 * writes is not: running it again writes that again.
 */
function isManualChange(leftover: Leftover, madeBy: Step[], checkedBy: string): boolean {
  const { path, command, isDeletion, isSetting } = leftover;
  if (isSetting && command !== checkedBy) return true;
  if (!isSetting && (isDeletion || /\.(log|out)$/.test(path))) return false;
  const file = basename(path);
  const writes = ({ role, name, words }: Step): boolean => {
    if (role === 'edit')
      return !name.startsWith('tee ') && words.some((word) => basename(word) === file);
    return role === 'install' || (INLINE_CODE.test(name) && name.includes(file));
  };
  return !madeBy.some(runsProgram) || madeBy.some(writes);
}
