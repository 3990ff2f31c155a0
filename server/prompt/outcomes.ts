import { type Content, sameContent } from '../../base/disk.ts';
import { describeCross } from '../../proposals/review/words.ts';
import type { Outcome } from '../../proposals/spool/types.ts';
import { hasMarkers } from '../../proposals/text/merge.ts';
import { readableDiff } from '../../proposals/text/unified.ts';
import type { MergedProposal, Workspace } from '../../proposals/workspace.ts';
import { headAndTail } from '../agent/tool.ts';

const DIFF_CHARS = 8000;
const ALL_CHARS = 100_000;

/** Tells the model of proposals that have come into conflict with the user's files. */
export class Conflicts {
  /** The user's text of each file, as it was when the model was told. */
  #told = new Map<string, Content>();

  constructor(private readonly workspace: Workspace) {}

  /** Describes the conflicts. One is new until it has been described. Empty if there are none. */
  take(which: 'new' | 'all'): string {
    const { workspace } = this;
    const all = workspace.spool
      .list()
      .map((proposal) => ({ path: proposal.path, ...workspace.merged(proposal) }))
      .filter(({ conflict }) => conflict);
    const fresh = all.filter(({ path, current }) => {
      const told = this.#told.get(path);
      return which === 'all' || told === undefined || !sameContent(told, current);
    });
    this.#told = new Map(all.map(({ path, current }) => [path, current]));
    if (fresh.length === 0) return '';
    const lines = fresh.map((one) => `${workspace.name(one.path)}: ${this.#explain(one)}`);
    return `<conflict>\nThese proposals conflict with changes made since.\n${headAndTail(lines.join('\n'), ALL_CHARS)}\n</conflict>`;
  }

  #explain({ path, current, result }: MergedProposal & { path: string }): string {
    if (hasMarkers(result)) {
      return 'has both sides, from "<<<<<<< yours" (the user\'s) to ">>>>>>> proposal". Replace each such passage with text that keeps what both meant.';
    }
    if (!current) return 'the user has deleted it. Delete it too, or say why it should come back.';
    const { base = null, charset } = this.workspace.spool.get(path) ?? {};
    const edit = headAndTail(readableDiff(base, current, charset), DIFF_CHARS);
    const yours = result ? 'your version lacks' : 'deleting it would lose';
    return `${yours} this edit of the user's. Carry it over, or tell them.\n${edit}`;
  }
}

/** What the model is told of the user's decisions. Empty if they have all been undone. */
export function describeOutcomes(outcomes: Outcome[], workspace: Workspace): string {
  const byFile = new Map<string, Outcome[]>();
  for (const outcome of outcomes) {
    const earlier = byFile.get(outcome.path) ?? [];
    byFile.set(outcome.path, earlier);
    if (undoes(outcome, earlier.at(-1))) earlier.pop();
    else earlier.push(outcome);
  }
  const lines = [...byFile].flatMap(([path, all]) =>
    describeFile(all).map((text) => `${workspace.name(path)}: ${text}`),
  );
  return lines.length > 0 ? `<review>\n${headAndTail(lines.join('\n'), ALL_CHARS)}\n</review>` : '';
}

/** How the check ended on the tests alone and on the code alone. Empty if told already. */
export function describeLastCross(workspace: Workspace): string {
  const run = workspace.spool.takeCross();
  const findings = run?.cross && describeCross(workspace, run.cross);
  if (!findings) return '';
  return `<check>\n${run.command} passed on your change, and was then run on its tests alone and on its code alone. The user was told: ${findings}.\n</check>`;
}

function undoes({ verdict, revision }: Outcome, last?: Outcome): boolean {
  if (verdict === 'undone') return last?.verdict === 'accepted' || last?.verdict === 'partial';
  const isSameRevision = revision !== undefined && revision === last?.revision;
  return verdict === 'restored' && isSameRevision && last.verdict !== 'restored';
}

/** One file's outcomes. Hunks that were accepted one after another are told as one. */
function describeFile(outcomes: Outcome[]): string[] {
  const told = outcomes.filter(
    ({ verdict }, i) =>
      verdict !== 'partial' || !/^(partial|accepted)$/.test(outcomes[i + 1]?.verdict ?? ''),
  );
  return told.map(({ verdict, reason, diff = '' }, i) => {
    const why = reason ? ` Their reason: ${reason}` : '';
    const rest = /^(partial|edited)$/.test(told[i - 1]?.verdict ?? '') ? 'what remained was ' : '';
    const what = {
      accepted: `${rest}accepted.`,
      partial: `a part was accepted${told[i + 1] ? '' : ', and the rest is still pending'}.`,
      rejected: `${rest}rejected.${why}`,
      undone: 'the accept was taken back, so the proposal is pending again.',
      restored: 'the user brought back an earlier proposal, which is now the pending one.',
      edited: `kept in part, or rewritten.${why} From what you proposed to what the user kept:\n${headAndTail(diff, DIFF_CHARS)}`,
    };
    return what[verdict];
  });
}
