import { relative } from 'node:path';
import { applyPermissions, isExecutable } from '../../base/disk.ts';
import { findClashes } from '../tasks/clashes.ts';
import { countLines } from '../text/lines.ts';
import { type FileVersion, gitPatch } from '../text/patch.ts';
import type { Workspace } from '../workspace.ts';
import { compare } from './hunks.ts';
import { findReviews } from './review.ts';
import type { Review } from './types.ts';
import { type LastRun, markRuns } from './runs.ts';

export interface ChangeSummary {
  kind: Review['kind'];
  binary: boolean;
  link?: true;
  added: number;
  removed: number;
  /** What no hunk shows, in words: line endings, the encoding, the mode, a link's target. */
  notes: string[];
}

/** One file's proposal. A rename is two of these, which name each other. */
export interface ProposalSummary extends Omit<ChangeSummary, 'kind' | 'notes'> {
  path: string;
  /** The path from the project's root. */
  name: string;
  kind: 'create' | 'modify' | 'delete';
  revision: number;
  conflict: boolean;
  /** Set when the proposal changes whether the file may be run. */
  executable?: boolean;
  notes?: string[];
  renamedFrom?: string;
  renamedTo?: string;
  lastRun?: LastRun;
  /** The other tasks that change the same lines. */
  clashes?: string[];
}

export function summarizeChange(review: Review): ChangeSummary {
  const { binary, link, hunks, notes } = compare(review);
  const lines = countLines(hunks.flatMap(({ spans }) => spans));
  return { kind: review.kind, binary, link, ...lines, notes };
}

/** A review of one file, and the whole review that it is a part of. */
export interface FileReview extends Review {
  kind: ProposalSummary['kind'];
  whole: Review;
}

/** A review for each file, oldest first: a rename becomes a deletion and a creation. */
export function splitRenames(reviews: Review[]): FileReview[] {
  const split = (whole: Review): FileReview[] => {
    const { kind, source } = whole;
    const file = { ...whole, source: undefined, whole };
    if (!source) return [{ ...file, kind: kind as FileReview['kind'] }];
    const deletion = { path: source.path, proposal: source, merged: null, permissions: {} };
    return [
      { ...file, ...deletion, kind: 'delete' },
      { ...file, kind: 'create', current: null, oldMode: undefined },
    ];
  };
  return reviews.flatMap(split).toSorted((a, b) => a.proposal.revision - b.proposal.revision);
}

export function summarizeFiles(workspace: Workspace, files: FileReview[]): ProposalSummary[] {
  const [mark, listClashes] = [markRuns(workspace), findClashes(workspace)];
  return files.map((file) => {
    const { path, kind, conflict, proposal, whole } = file;
    const [{ notes }, clashes] = [compare(whole), listClashes(whole)];
    return {
      path,
      name: relative(workspace.project.root, path),
      ...summarizeChange(whole.source ? file : whole),
      kind,
      revision: proposal.revision,
      conflict,
      executable: proposal.executable,
      notes: notes.length > 0 && path === whole.path ? notes : undefined,
      renamedFrom: path === whole.path ? whole.source?.path : undefined,
      renamedTo: path === whole.path ? undefined : whole.path,
      lastRun: mark(whole),
      clashes: clashes.length > 0 ? clashes : undefined,
    };
  });
}

/** The proposals of `paths`, or all that are pending. */
export function listProposals(workspace: Workspace, paths?: string[]): ProposalSummary[] {
  return summarizeFiles(workspace, splitRenames(findReviews(workspace, paths)));
}

/** A patch for `git apply`, at the project's root, that does what accepting would. */
export function makePatch({ project }: Workspace, review: Review): Buffer {
  const { path, source, current, merged, oldMode = 0o644, permissions } = review;
  const version = (file: string, content: Buffer | null, mode: number): FileVersion => ({
    name: relative(project.root, file),
    content,
    executable: isExecutable(mode),
  });
  return gitPatch(
    version(source?.path ?? path, current, oldMode),
    version(path, merged, applyPermissions(oldMode, permissions)),
  );
}
