import { isDeepStrictEqual } from 'node:util';
import { Failure } from '../../../base/errors.ts';
import { isLink } from '../../../base/link.ts';
import { memoizeWeakly } from '../../../base/memo.ts';
import { digest } from '../../../base/paths.ts';
import { listInstalls } from '../../../proposals/commit/accepted.ts';
import { draftMessage } from '../../../proposals/commit/message.ts';
import { stage } from '../../../proposals/commit/stage.ts';
import { decide, recordEdits } from '../../../proposals/review/decide.ts';
import { compare } from '../../../proposals/review/hunks.ts';
import { mapLines } from '../../../proposals/review/line-numbers.ts';
import { diffSinceLastRound, noteLook } from '../../../proposals/review/looks.ts';
import {
  listDropped,
  patchRevisions,
  readLog,
  restore,
} from '../../../proposals/review/restore.ts';
import {
  digestReview,
  findReviews,
  indexReviews,
  isAlreadyApplied,
  pendingReviews,
} from '../../../proposals/review/review.ts';
import type { Review } from '../../../proposals/review/types.ts';
import { markRuns } from '../../../proposals/review/runs.ts';
import { carryTyping } from '../../../proposals/review/typing.ts';
import { beginUndo, planUndo, undo } from '../../../proposals/review/undo.ts';
import type { Proposal, StoredRun } from '../../../proposals/spool/types.ts';
import { stampFiles, type Stamps } from '../../../proposals/stamps.ts';
import { renameTask } from '../../../proposals/tasks/tasks.ts';
import { findChangedWords } from '../../../proposals/text/words.ts';
import type { Workspace } from '../../../proposals/workspace.ts';
import { dropTask, forkTask, markSeen, stopTask } from '../../session/tasks.ts';
import { defineMethod, type Methods } from '../rpc.ts';
import type { BackgroundChecks } from './background-checks.ts';
import { CheckService } from './check-service.ts';
import { makeReviewDescriber } from './described.ts';
import { PARAMS, type Params } from './params.ts';

/** From so many files on, a scan of the project after every key would be felt. */
const MANY_FILES = 2000;

/** What an editor can ask about one task and its proposals. */
export class TaskService {
  readonly methods: Methods;
  readonly checks: CheckService;
  #stamps?: Stamps;
  /** The fingerprint of the spool as the editor last saw it. */
  #known = fingerprintSpool([]);

  constructor(
    private readonly workspace: Workspace,
    background: BackgroundChecks,
  ) {
    const { spool } = workspace;
    this.checks = new CheckService(workspace, background);
    this.methods = {
      ...this.checks.methods,
      reviews: defineMethod(PARAMS.reviews, (params) => this.#list(params)),
      open: defineMethod(PARAMS.open, ({ path }) => this.#open(path)),
      marks: defineMethod(PARAMS.marks, ({ paths }) => ({ marks: this.listMarks(paths) })),
      words: defineMethod(PARAMS.words, ({ pairs }) => ({
        words: pairs.map((pair) => findChangedWords(...pair)),
      })),
      line: defineMethod(PARAMS.line, ({ path, line }) => ({
        line: mapLines(workspace, path).toUser(line),
      })),
      decide: defineMethod(PARAMS.decide, ({ choices, step }) =>
        this.#change(() => this.#decide(choices), step),
      ),
      record: defineMethod(PARAMS.record, ({ tickets: ids, step }) =>
        this.#change(() => recordEdits(workspace, ids, step), step),
      ),
      carry: defineMethod(PARAMS.carry, carryTyping),
      planUndo: () => planUndo(workspace, true),
      beginUndo: defineMethod(PARAMS.undo, ({ restored, accept }) =>
        beginUndo(workspace, restored, accept),
      ),
      undo: defineMethod(PARAMS.undo, ({ restored, accept }) =>
        this.#change(() => ({ restored: undo(workspace, restored, accept) })),
      ),
      log: defineMethod(PARAMS.log, ({ limit }) => ({ entries: readLog(workspace, [], limit) })),
      restore: defineMethod(PARAMS.restore, ({ ids, dryRun }) =>
        this.#change(() =>
          dryRun
            ? { patch: patchRevisions(workspace, ids).toString() }
            : { restored: restore(workspace, ids) },
        ),
      ),
      lastRun: defineMethod(PARAMS.open, ({ path }) => {
        const review = path ? indexReviews(workspace).get(path) : pendingReviews(workspace).at(-1);
        return { lastRun: review && this.#markRuns(true)(review) };
      }),
      look: defineMethod(PARAMS.look, ({ ids }) => noteLook(workspace, ids)),
      sinceLastRound: () => ({ diff: diffSinceLastRound(workspace) }),
      remark: defineMethod(PARAMS.remark, (remark) => {
        spool.addRemark(remark);
        return { remarks: spool.remarks().length };
      }),
      dropRemarks: defineMethod(PARAMS.dropRemarks, ({ ids }) => spool.removeRemarks(ids)),
      installs: () => ({ installs: listInstalls(workspace) }),
      stage: () => ({ ...stage(workspace), message: draftMessage(workspace) }),
      seen: () => markSeen(workspace),
      stop: () => stopTask(workspace),
      drop: () => {
        background.release(spool.task);
        return dropTask(workspace);
      },
      rename: defineMethod(PARAMS.rename, ({ name }) => ({ name: renameTask(workspace, name) })),
      fork: async () => ({ name: (await forkTask(workspace)).spool.requireTask().name }),
    };
  }

  /** The parameters of `changed`, if another process has changed the spool unknown to the editor. */
  takeChange(): object | undefined {
    try {
      const now = this.#fingerprint();
      if (now === this.#known) return undefined;
      this.#known = now;
      return { pending: pendingReviews(this.workspace).length };
    } catch {
      // The editor will ask for the reviews, and get the error then.
      return {};
    }
  }

  /** Runs a change of the editor's own. It learns of that from the result, and gets no `changed`. */
  #change(run: () => object | void, step?: number): object {
    const after = this.workspace.spool.locked(
      () => ({
        wasKnown: this.#known === this.#fingerprint(),
        result: run(),
        spool: this.#fingerprint(),
      }),
      step,
    );
    if (after.wasKnown) this.#known = after.spool;
    return { ...after.result, pending: pendingReviews(this.workspace).length };
  }

  #fingerprint(): string {
    const { spool } = this.workspace;
    return fingerprintSpool(spool.list(), spool.runs().at(-1));
  }

  /** Every review. One that the editor knows is given as its key alone. */
  #list(params: Params<'reviews'>): object {
    const { known, hunks, quoted, quick, aside, runsApart, split } = params;
    const [keys, splitIds] = [new Set(known), new Set(split)];
    // Noted before the reviews are read, so that a change in between still causes a `changed`.
    if (!aside) this.#known = this.#fingerprint();
    const mark = this.#markRuns(quick);
    const describer = makeReviewDescriber(this.workspace, (id) => splitIds.has(id));
    const all = pendingReviews(this.workspace);
    const reviews = all.map((review) => {
      const { keyParts, describe, listHunks } = describer(review);
      const lastRun = runsApart ? undefined : mark(review);
      const key = digest(digestReview(review) + JSON.stringify([lastRun, keyParts])).slice(0, 16);
      if (keys.has(key)) return key;
      return { key, ...describe(), lastRun, hunks: hunks ? listHunks(quoted) : undefined };
    });
    const lastRuns = runsApart ? all.map((review) => mark(review) ?? null) : undefined;
    // The editor repeats the last entry for all the reviews after it.
    while (lastRuns?.[1] !== undefined && isDeepStrictEqual(lastRuns.at(-1), lastRuns.at(-2)))
      lastRuns.pop();
    return { reviews, lastRuns, remarks: this.workspace.spool.remarks().length };
  }

  /** The lines that proposals would change, in those of `paths` that have one. */
  listMarks(paths: string[]): object[] {
    const wanted = new Set(paths);
    return pendingReviews(this.workspace).flatMap((review) => {
      const { path } = review.source ?? review;
      if (!wanted.has(path)) return [];
      const { revision } = review.proposal;
      return { path, revision, spans: compare(review).hunks.flatMap(({ spans }) => spans) };
    });
  }

  /** The review of one file, or else the latest, with both of its texts. */
  #open(path?: string): object {
    const all = pendingReviews(this.workspace);
    const review = path === undefined ? all.at(-1) : findReviews(this.workspace, [path])[0];
    if (!review || isAlreadyApplied(review)) throw new Failure('No proposal is pending');
    const { current, merged, proposal } = review;
    const { describe, listHunks } = makeReviewDescriber(this.workspace, () => true)(review);
    const described = { ...describe(), lastRun: this.#markRuns()(review), hunks: listHunks() };
    return { ...described, revision: proposal.revision, current, merged, others: all.length - 1 };
  }

  #decide(choices: Params<'decide'>['choices']): object {
    const { step, done, edits, failed } = decide(this.workspace, choices);
    // A revision that the user has made is not new to them.
    if (choices.some(({ verdict }) => verdict !== 'accept')) noteLook(this.workspace);
    const written = done.filter(({ before, after }) => before !== after);
    return {
      step,
      failed,
      dropped: listDropped(this.workspace, step),
      written: written.map(({ path }) => path),
      links: written.flatMap(({ path, before, after }) =>
        isLink(before) || isLink(after) ? path : [],
      ),
      edits: edits.map(({ path, after, permissions, id }) => ({
        path,
        after,
        mode: permissions?.mode,
        ticket: id,
      })),
    };
  }

  /** `quick` reuses the last scan of a large project, as is safe just after a decision. */
  #markRuns(quick: boolean = false): (review: Review) => object | undefined {
    if (!quick || (this.#stamps?.length ?? 0) < MANY_FILES) this.#stamps = undefined;
    const mark = markRuns(
      this.workspace,
      () => (this.#stamps ??= stampFiles(this.workspace.project)),
    );
    const describe = memoizeWeakly(this.checks.makeRunDescriber());
    return (review) => {
      const run = mark(review);
      return run && describe(run);
    };
  }
}

function fingerprintSpool(proposals: Proposal[], lastRun?: StoredRun): string {
  const revisions = proposals.map(({ revision, base }) => [revision, base?.length]);
  return JSON.stringify([revisions, lastRun?.number]);
}
