import { Failure } from '../../../base/errors.ts';
import { findLastCheck, findRun, type ReasonToWait } from '../../../proposals/checks/last-check.ts';
import { type Overrides, planTree } from '../../../proposals/checks/trees.ts';
import { findShown, planDecisions } from '../../../proposals/review/choice.ts';
import { indexReviews } from '../../../proposals/review/review.ts';
import { findVerdict, type LastRun, summarizeRun } from '../../../proposals/review/runs.ts';
import { describeRun, describeWait, shorten } from '../../../proposals/review/words.ts';
import type { Run } from '../../../proposals/spool/types.ts';
import type { Workspace } from '../../../proposals/workspace.ts';
import { defineMethod, type Methods } from '../rpc.ts';
import type { BackgroundChecks } from './background-checks.ts';
import { PARAMS, type Params } from './params.ts';

type DescribedRun = LastRun & { text: string; isRunning?: true; waits?: string };

/** What an editor can ask about one task's check. */
export class CheckService {
  readonly methods: Methods;

  constructor(
    private readonly workspace: Workspace,
    private readonly checks: BackgroundChecks,
  ) {
    const { spool } = workspace;
    this.methods = {
      keepChecked: defineMethod(PARAMS.keepChecked, (params) =>
        checks.refresh({ ...params, task: spool.task }),
      ),
      check: defineMethod(PARAMS.check, (params) => this.#check(params)),
      lastCheck: () => ({ command: findLastCheck(spool)?.command }),
      output: () => {
        const run = findVerdict(workspace) ?? spool.runs().findLast((one) => !one.isExperiment);
        if (!run) throw new Failure('No check has run');
        return { run: this.#describeWithOutput(run) };
      },
    };
  }

  /** Makes a function that adds a run's text, and whether it is running again or why it waits. */
  makeRunDescriber(): (run: LastRun) => DescribedRun {
    const { workspace, checks } = this;
    const { running, seconds = Infinity } = checks;
    const on = running?.task === workspace.spool.task ? running.on : undefined;
    const check = findLastCheck(workspace.spool);
    const wait = check && checks.findReasonToWait(check, seconds);
    return (run) => {
      if (running && on === 'all')
        return { ...run, text: `running: ${shorten(running.command)}`, isRunning: true };
      const text = describeRun(workspace, run) + (on === 'part' ? '; cross-examining' : '');
      const waits = wait && run.stale && !run.restsOn ? describeWait(wait, check) : undefined;
      return { ...run, text, waits };
    };
  }

  /** Without `seconds`, the user has pressed a key for it. */
  async #check({ seconds, again, network, ...choice }: Params<'check'>): Promise<object> {
    const { workspace, checks } = this;
    const check = findLastCheck(workspace.spool);
    if (!check || (choice.taken && check.number < this.#findStartOfTaken())) return {};
    const tree = this.#planTree(choice);
    const findReasonToWait = (): ReasonToWait | undefined =>
      seconds === undefined ? undefined : checks.findReasonToWait(check, seconds);
    const question = { task: workspace.spool.task, tree, isManual: seconds === undefined, network };
    const run =
      (again ? undefined : findRun(workspace, check, tree)) ??
      (findReasonToWait() ? undefined : await checks.ask(question));
    if (run) return { run: this.#describeWithOutput(run) };
    const wait = findReasonToWait();
    return wait ? { waits: describeWait(wait, check) } : { isCancelled: true };
  }

  /** When the last accept's proposals were first made. An older check was of another change. */
  #findStartOfTaken(): number {
    const { journal } = this.workspace.spool;
    const last = journal.entries().find(({ fate }) => fate === 'accepted');
    const entries = journal.entries().filter(({ step }) => step === last?.step);
    return Math.min(...entries.map((entry) => journal.read(entry).since ?? 0));
  }

  #planTree({ taken, choice }: Pick<Params<'check'>, 'taken' | 'choice'>): Overrides {
    const { workspace } = this;
    const tree = planTree(workspace, () => !taken);
    if (!choice) return tree;
    const review = findShown(workspace, choice, indexReviews(workspace).get(choice.path));
    for (const { path, after, remaining = after } of planDecisions(workspace, review, choice))
      tree.set(path, { ...(remaining !== after && tree.get(path)), content: remaining });
    return tree;
  }

  #describeWithOutput(run: Run): object {
    const { output, folder, cross } = run;
    const summary = summarizeRun(run);
    const parts = { testsAlone: cross?.testsAlone, codeAlone: cross?.codeAlone };
    return { ...summary, ...parts, text: describeRun(this.workspace, summary), output, folder };
  }
}
