import { basename } from 'node:path';
import { memoize } from '../../base/memo.ts';
import type { Leftover } from '../../proposals/preview/leftovers.ts';
import type { PreviewRun } from '../../proposals/preview/preview.ts';
import { captureState } from '../../proposals/review/runs.ts';
import type { Run } from '../../proposals/spool/types.ts';
import type { Workspace } from '../../proposals/workspace.ts';
import type { Exit } from './process.ts';
import { findSteps, type Step } from './steps.ts';
import type { Traced } from './trace.ts';

/** The status of a command that was cut short by the reader of its pipe. */
const BROKEN_PIPE = 141;

type Verdict = Pick<Run, 'checks' | 'exitCode' | 'signal'>;

/** What one command in the preview shows about the proposals. */
export class Evidence {
  #state?: Pick<Run, 'files' | 'tree'>;

  private constructor(
    private readonly command: string,
    private readonly steps: Step[],
  ) {}

  /** Undefined for a command that only looks, edits or installs. */
  static of(command: string): Evidence | undefined {
    const steps = findSteps(command);
    return steps?.some(isCheck) ? new Evidence(command, steps) : undefined;
  }

  /** Notes the state that the command sees. Call it as the command starts. */
  begin(workspace: Workspace, { overrides, time }: PreviewRun): void {
    this.#state = captureState(workspace, overrides, time);
  }

  /** The run to record, unless no check came to an end that we can know. */
  conclude(exit: Exit, trace: Traced[] | undefined, { leftovers }: PreviewRun): Run | undefined {
    const verdict = this.#judge(exit, trace);
    if (!verdict || !this.#state) return undefined;
    const findStepsOnce = memoize((command) => findSteps(command) ?? []);
    const handmade = leftovers.find((one) =>
      isHandmade(one, findStepsOnce(one.command), this.command),
    );
    return { command: this.command, ...verdict, ...this.#state, restsOn: handmade?.path };
  }

  #judge(exit: Exit, trace?: Traced[]): Verdict | undefined {
    const all = this.steps.filter(isCheck);
    const checks = all.map(({ name }) => name);
    const isMasked = all.some((step) => step.isMasked);
    if (exit.signal) return { ...exit, checks };
    if (!trace) return exit.exitCode === 0 ? undefined : { ...exit, checks };

    // A trace does not show nested steps, so any failure could be one of theirs.
    const hidden = all.filter(({ isNested }) => isNested).map(({ name }) => name);
    const started = this.steps.filter(({ role }) => role === 'start').map(({ name }) => name);
    const ended = trace.flatMap(({ command, status }) => {
      const own = (findSteps(command) ?? []).filter(isCheck).map(({ name }) => name);
      const names = own.filter((name) => !started.includes(name));
      return [...new Set([...names, ...hidden])].map((name) => ({ name, status }));
    });
    const failed = ended.filter(({ status }) => status !== 0 && status !== BROKEN_PIPE);
    const isKnown = !isMasked && ended.every(({ status }) => status === 0);
    if (failed.length === 0 && (ended.length === 0 || !isKnown)) return undefined;
    const names = (failed.length > 0 ? failed : ended).map(({ name }) => name);
    return { checks: [...new Set(names)], exitCode: failed[0]?.status ?? 0, signal: null };
  }
}

function isCheck({ role }: Step): boolean {
  return role === 'check';
}

/**
 * Whether a change to an ignored file is one that the user would lack. What a build or a test
 * writes is not: running it again writes that again.
 */
function isHandmade(leftover: Leftover, madeBy: Step[], checkedBy: string): boolean {
  const { path, command, isDeletion, isSetting } = leftover;
  if (isSetting && command !== checkedBy) return true;
  if (!isSetting && (isDeletion || path.endsWith('.log'))) return false;
  const names = ({ words }: Step): boolean =>
    words.some((word) => basename(word) === basename(path));
  const writes = (step: Step): boolean =>
    step.role === 'install' ||
    (names(step) && (step.role === 'edit' || /^(echo|printf|cat)\b/.test(step.name)));
  return !madeBy.some(isCheck) || madeBy.some(writes);
}
