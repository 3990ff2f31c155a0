import { basename, resolve } from 'node:path';
import { memoize } from '../../base/memo.ts';
import { findLeftover, type Leftover } from '../../proposals/preview/leftovers.ts';
import type { PreviewRun } from '../../proposals/preview/preview.ts';
import { captureState } from '../../proposals/review/runs.ts';
import type { Run } from '../../proposals/spool/types.ts';
import type { Workspace } from '../../proposals/workspace.ts';
import type { Exit } from './process.ts';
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

  private constructor(
    private readonly command: string,
    private readonly steps: Step[],
  ) {}

  /** Undefined for a command that only looks, edits or installs, unless the user says that it checks. */
  static of(command: string, isMeant: boolean = false): Evidence | undefined {
    const steps = findSteps(command);
    if (steps?.some(isCheck)) return new Evidence(command, steps);
    return isMeant ? new Evidence(command, []) : undefined;
  }

  /** Notes the state that the command sees. Call it as the command starts. */
  begin(workspace: Workspace, { overrides, time }: PreviewRun): void {
    this.#state = captureState(workspace, overrides, time);
  }

  /** The run to record, unless no check ran on that state. `rewrote` says that a source was written. */
  conclude(
    exit: Exit,
    trace: Traced[] | undefined,
    { kept }: PreviewRun,
    rewrote: boolean,
  ): Run | undefined {
    const verdict = this.#judge(exit, trace);
    if (!verdict || !this.#state || checksOtherText(this.steps, rewrote)) return undefined;
    const findStepsOnce = memoize((command) => findSteps(command) ?? []);
    const handmade = findLeftover(kept, (one) =>
      isHandmade(one, findStepsOnce(one.command), this.command),
    );
    const install =
      handmade && findStepsOnce(handmade.command).findLast(({ role }) => role === 'install');
    const needs = { restsOn: handmade?.path, install: install?.name };
    return { command: this.command, ...verdict, ...this.#state, ...needs };
  }

  #judge(exit: Exit, trace?: Traced[]): Verdict | undefined {
    const all = this.steps.filter(isCheck);
    if (all.length === 0) return { ...exit, checks: [this.command] };
    if (!trace)
      return { ...(exit.exitCode === 0 ? UNKNOWN : exit), checks: all.map(({ name }) => name) };

    // A trace does not show the steps of a subshell, so any failure could be one of theirs.
    const hidden = this.steps.filter(({ isHidden }) => isHidden);
    const started = this.steps.filter(({ role }) => role === 'start').map(({ name }) => name);
    const ended = trace.flatMap(({ command, folder, status }) => {
      const own = (findSteps(command) ?? []).filter(({ name }) => !started.includes(name));
      return [...nameChecks(own, folder), ...nameChecks(hidden, folder)].map((name) => ({
        name,
        status,
      }));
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

function isCheck({ role }: Step): boolean {
  return role === 'check';
}

/** The checks among `steps`, each with the folder that it runs in. */
function nameChecks(steps: Step[], start: string): string[] {
  let folder = start;
  return steps.flatMap((step) => {
    if (step.name.startsWith('cd ')) folder = resolve(folder, step.words[0] ?? '');
    return isCheck(step) ? `${folder}: ${step.name}` : [];
  });
}

/** Whether a line changes the project for its checks and then changes it back, as with a stash. */
function checksOtherText(steps: Step[], rewrote: boolean): boolean {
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

/**
 * Whether a change to an ignored file is one that the user would lack. What a build or a test
 * writes is not: running it again writes that again.
 */
function isHandmade(leftover: Leftover, madeBy: Step[], checkedBy: string): boolean {
  const { path, command, isDeletion, isSetting } = leftover;
  if (isSetting && command !== checkedBy) return true;
  if (!isSetting && (isDeletion || /\.(log|out)$/.test(path))) return false;
  const file = basename(path);
  const writes = ({ role, name, words }: Step): boolean => {
    if (role === 'edit')
      return !name.startsWith('tee ') && words.some((word) => basename(word) === file);
    return role === 'install' || (INLINE_CODE.test(name) && name.includes(file));
  };
  return !madeBy.some(isCheck) || madeBy.some(writes);
}
