import { relative } from 'node:path';
import { Failure } from '../../../base/errors.ts';
import { isLink } from '../../../base/link.ts';
import { digest } from '../../../base/paths.ts';
import { decide, recordEdits } from '../../../proposals/review/decide.ts';
import { compare } from '../../../proposals/review/hunks.ts';
import { mapLines } from '../../../proposals/review/line-numbers.ts';
import { recoverSteps } from '../../../proposals/review/recover.ts';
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
import { describeRun } from '../../../proposals/review/words.ts';
import type { Proposal, Run } from '../../../proposals/spool/types.ts';
import { findChangedWords } from '../../../proposals/text/words.ts';
import { stampTree, type Tree } from '../../../proposals/tree.ts';
import type { Workspace } from '../../../proposals/workspace.ts';
import { checkParams } from './params.ts';
import type { Methods } from './rpc.ts';

/** From so many files on, looking at each would be felt after every key. */
const LARGE_TREE = 2000;

/**
 * What an editor can ask about a project's proposals. All that it remembers is a cache, so a new
 * service can take over between any two requests.
 */
export class ReviewService {
  readonly methods: Methods;
  #tree?: Tree;
  /** The spool as the editor last heard of it. */
  #heard = describeSpool([]);

  /** `tell` shows the user a message. */
  constructor(
    private readonly workspace: Workspace,
    tell: (text: string) => void,
  ) {
    // The editor hears of its own changes in the reply, and of another process's as news.
    const changing =
      (run: (params: unknown) => object): Methods[string] =>
      (params) => {
        const locked = (): { hasHeard: boolean; result: object; spool: string } => ({
          hasHeard: this.#heard === this.#describeSpool(),
          result: run(params),
          spool: this.#describeSpool(),
        });
        const after = workspace.spool.locked(locked, checkParams('common', params).step);
        if (after.hasHeard) this.#heard = after.spool;
        return { ...after.result, pending: pendingReviews(workspace).length };
      };
    const methods: Methods = {
      reviews: (params) => this.#list(params),
      open: (params) => this.#open(params),
      marks: (params) => this.#mark(params),
      words: (params) => ({
        words: checkParams('words', params).pairs.map((pair) => findChangedWords(...pair)),
      }),
      line: (params) => {
        const { path, line } = checkParams('line', params);
        return { line: mapLines(workspace, path).toUser(line) };
      },
      decide: changing((params) => this.#decide(params)),
      record: changing((params) => {
        const { tickets, step } = checkParams('record', params);
        recordEdits(workspace, tickets, step);
        return {};
      }),
      carry: (params) => carryTyping(checkParams('carry', params)),
      planUndo: () => planUndo(workspace, true),
      beginUndo: (params) => {
        const { restored, accept } = checkParams('undo', params);
        beginUndo(workspace, restored, accept);
        return {};
      },
      undo: changing((params) => {
        const { restored, accept } = checkParams('undo', params);
        return { restored: undo(workspace, restored, accept) };
      }),
      log: (params) => ({ entries: readLog(workspace, [], checkParams('log', params).limit) }),
      restore: changing((params) => {
        const { ids, dryRun } = checkParams('restore', params);
        if (dryRun) return { patch: patchRevisions(workspace, ids).toString() };
        return { restored: restore(workspace, ids) };
      }),
    };
    // The editor sends its buffers only once, with whichever request comes after a change.
    const withBuffers = (run: Methods[string]) => (params: unknown) => {
      const { buffers } = checkParams('common', params);
      if (buffers) workspace.setBuffers(buffers);
      for (const text of recoverSteps(workspace)) tell(text);
      return run(params);
    };
    this.methods = Object.fromEntries(
      Object.entries(methods).map(([name, run]) => [name, withBuffers(run)]),
    );
  }

  /** What to tell the editor, if another process has changed the spool since it last heard. */
  takeNews(): object | undefined {
    try {
      const now = this.#describeSpool();
      if (now === this.#heard) return undefined;
      this.#heard = now;
      return { pending: pendingReviews(this.workspace).length };
    } catch {
      // The editor will ask, and be told what is wrong.
      return {};
    }
  }

  #describeSpool(): string {
    const { spool } = this.workspace;
    return describeSpool(spool.list(), spool.runs().at(-1));
  }

  /** Every review. One that the editor knows is given as its key alone. */
  #list(params: unknown): object {
    const { known, hunks, quoted, quick, aside } = checkParams('reviews', params);
    const keys = new Set(known);
    // Before looking, so that a change that comes meanwhile is news.
    if (!aside) this.#heard = this.#describeSpool();
    const mark = this.#markRuns(quick);
    const reviews = pendingReviews(this.workspace).map((review) => {
      const run = mark(review);
      const key = digest(digestReview(review) + JSON.stringify([run, review.remarks])).slice(0, 16);
      if (keys.has(key)) return key;
      const described = { key, ...this.#describe(review, run) };
      return hunks ? { ...described, hunks: listHunks(review, quoted) } : described;
    });
    return { reviews };
  }

  /** Where those of some files that have a proposal would change. */
  #mark(params: unknown): object {
    const paths = new Set(checkParams('marks', params).paths);
    const marks = pendingReviews(this.workspace).flatMap((review) => {
      const { path } = review.source ?? review;
      if (!paths.has(path)) return [];
      const { revision } = review.proposal;
      return { path, revision, spans: compare(review).hunks.flatMap(({ spans }) => spans) };
    });
    return { marks };
  }

  /** The review of one file, or else the latest, with both of its texts. */
  #open(params: unknown): object {
    const { path } = checkParams('open', params);
    const all = pendingReviews(this.workspace);
    const review = path === undefined ? all.at(-1) : findReviews(this.workspace, [path])[0];
    if (!review || isAlreadyApplied(review)) throw new Failure('No proposal is pending');
    const { current, merged, proposal } = review;
    const described = this.#describe(review, this.#markRuns()(review));
    return { ...described, revision: proposal.revision, current, merged, others: all.length - 1 };
  }

  #decide(params: unknown): object {
    const { choices } = checkParams('decide', params);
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

  /** `quick` is for just after a decision, which changes no file that the tree stands for. */
  #markRuns(quick: boolean = false): (review: Review) => LastRun | undefined {
    if (!quick || (this.#tree?.length ?? 0) < LARGE_TREE) this.#tree = undefined;
    return markRuns(this.workspace, () => (this.#tree ??= stampTree(this.workspace.project)));
  }

  #describe(review: Review, run?: LastRun): object {
    const { path, source, conflict } = review;
    const name = (file: string): string => relative(this.workspace.project.root, file);
    return {
      path,
      name: name(path),
      from: source && { path: source.path, name: name(source.path) },
      digest: digestReview(review),
      conflict,
      ...summarizeChange(review),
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
