import { relative } from 'node:path';
import { Failure } from '../../../base/errors.ts';
import { isLink } from '../../../base/link.ts';
import { digest } from '../../../base/paths.ts';
import { decide, recordEdits } from '../../../proposals/review/decide.ts';
import { compare } from '../../../proposals/review/hunks.ts';
import { mapLines } from '../../../proposals/review/line-numbers.ts';
import {
  listDropped,
  patchRevisions,
  readLog,
  restore,
} from '../../../proposals/review/restore.ts';
import {
  digestReview,
  findReviews,
  isAlreadyApplied,
  pendingReviews,
} from '../../../proposals/review/review.ts';
import type { Review } from '../../../proposals/review/types.ts';
import { type LastRun, markRuns } from '../../../proposals/review/runs.ts';
import { summarizeChange } from '../../../proposals/review/summary.ts';
import { carryTyping } from '../../../proposals/review/typing.ts';
import { beginUndo, planUndo, undo } from '../../../proposals/review/undo.ts';
import { describeClashes, describeRun } from '../../../proposals/review/words.ts';
import type { Proposal, Run } from '../../../proposals/spool/types.ts';
import { findClashes } from '../../../proposals/tasks/clashes.ts';
import { renameTask } from '../../../proposals/tasks/tasks.ts';
import { findChangedWords } from '../../../proposals/text/words.ts';
import { stampTree, type Tree } from '../../../proposals/tree.ts';
import type { Workspace } from '../../../proposals/workspace.ts';
import { dropTask, forkTask, markSeen, stopTask } from '../../session/tasks.ts';
import { defineMethod, type Methods } from '../rpc.ts';
import { PARAMS, type Params } from './params.ts';

/** From so many files on, a scan of the project after every key would be felt. */
const LARGE_TREE = 2000;

/** What an editor can ask about one task and its proposals. */
export class TaskService {
  readonly methods: Methods;
  #tree?: Tree;
  /** The state of the spool that the editor knows. */
  #known = describeSpool([]);

  constructor(private readonly workspace: Workspace) {
    this.methods = {
      reviews: defineMethod(PARAMS.reviews, (params) => this.#list(params)),
      open: defineMethod(PARAMS.open, ({ path }) => this.#open(path)),
      marks: defineMethod(PARAMS.marks, ({ paths }) => ({ marks: this.mark(paths) })),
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
      seen: () => markSeen(workspace),
      stop: () => stopTask(workspace),
      drop: () => dropTask(workspace),
      rename: defineMethod(PARAMS.rename, ({ name }) => ({ name: renameTask(workspace, name) })),
      fork: async () => ({ name: (await forkTask(workspace)).spool.requireTask().name }),
    };
  }

  /** The parameters of `changed`, if another process has changed the spool unknown to the editor. */
  takeChange(): object | undefined {
    try {
      const now = this.#describeSpool();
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
        wasKnown: this.#known === this.#describeSpool(),
        result: run(),
        spool: this.#describeSpool(),
      }),
      step,
    );
    if (after.wasKnown) this.#known = after.spool;
    return { ...after.result, pending: pendingReviews(this.workspace).length };
  }

  #describeSpool(): string {
    const { spool } = this.workspace;
    return describeSpool(spool.list(), spool.runs().at(-1));
  }

  /** Every review. One that the editor knows is given as its key alone. */
  #list({ known, hunks, quoted, quick, aside }: Params<'reviews'>): object {
    const keys = new Set(known);
    // Noted before the reviews are read, so that a change in between still causes a `changed`.
    if (!aside) this.#known = this.#describeSpool();
    const [mark, listClashes] = [this.#markRuns(quick), findClashes(this.workspace)];
    const reviews = pendingReviews(this.workspace).map((review) => {
      const [run, clashes] = [mark(review), listClashes(review)];
      const facts = JSON.stringify([run, clashes, review.surroundings]);
      const key = digest(digestReview(review) + facts).slice(0, 16);
      if (keys.has(key)) return key;
      const described = { key, ...this.#describe(review, clashes, run) };
      return hunks ? { ...described, hunks: listHunks(review, quoted) } : described;
    });
    return { reviews };
  }

  /** The lines that proposals would change, in those of `paths` that have one. */
  mark(paths: string[]): object[] {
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
    const clashes = findClashes(this.workspace)(review);
    const described = this.#describe(review, clashes, this.#markRuns()(review));
    return { ...described, revision: proposal.revision, current, merged, others: all.length - 1 };
  }

  #decide(choices: Params<'decide'>['choices']): object {
    const { step, done, edits, failed } = decide(this.workspace, choices);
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
  #markRuns(quick: boolean = false): (review: Review) => LastRun | undefined {
    if (!quick || (this.#tree?.length ?? 0) < LARGE_TREE) this.#tree = undefined;
    return markRuns(this.workspace, () => (this.#tree ??= stampTree(this.workspace.project)));
  }

  #describe(review: Review, clashes: string[], run?: LastRun): object {
    const { path, source, conflict } = review;
    const change = summarizeChange(review);
    const name = (file: string): string => relative(this.workspace.project.root, file);
    return {
      path,
      name: name(path),
      from: source && { path: source.path, name: name(source.path) },
      digest: digestReview(review),
      conflict,
      ...change,
      notes: [...change.notes, ...describeClashes(clashes)],
      lastRun: run && { ...run, text: describeRun(this.workspace, run) },
    };
  }
}

function describeSpool(proposals: Proposal[], lastRun?: Run): string {
  return JSON.stringify([proposals.map(({ revision, base }) => [revision, base?.length]), lastRun]);
}

function listHunks(review: Review, isQuoted?: boolean): object[] {
  return compare(review).hunks.map(({ format, spans, quote }) => ({
    text: format(),
    spans: isQuoted ? quote() : spans,
  }));
}
