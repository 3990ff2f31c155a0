// Which part of a change is its tests.
import { relative } from 'node:path';
import picomatch from 'picomatch/posix.js';
import { compare } from '../review/hunks.ts';
import { pendingReviews } from '../review/review.ts';
import type { Review } from '../review/types.ts';
import { readableText } from '../text/unified.ts';
import type { Workspace } from '../workspace.ts';

const TEST_FOLDER =
  /(^|\/)((unit|integration|e2e)?[-_]?tests?([-_]\w+)?|[\w.]+\.tests?|specs?|e2e|testdata|fixtures|__(tests|snapshots|mocks|fixtures)__)\//i;
const TEST_FILE =
  /(^|\/)(tests?[-_.][^/]*|conftest\.py|[^/]+[-_.](tests?|test-d|specs?|unittest)\.[^/]+|[^/]+(Tests?|Spec|IT)\.\w+|[^/]+\.(bats|snap|t))$/;
/** What no test is about, so that changing it is no change of code. */
const PROSE = /\.(md|rst|adoc|org|texi)$|(^|\/)(CHANGE(S|LOG)|NEWS|README|AUTHORS)(\.txt)?$/i;
/** A line that begins a test among code: in Rust, a doctest, Zig, D, Emacs Lisp, or for Vitest. */
const TEST_LINE =
  /^\s*(#\[(\w+::)?test\b|>>> |test\s+"|unittest\s*\{|\(ert-deftest\s)|import\.meta\.vitest/m;
/** By convention, all that follows this in a Rust file is tests. */
const TEST_MODULE = /^#\[cfg\(test\)\]\s*mod\s+\w+\s*\{/m;

export interface SortedChange {
  tests: Review[];
  hasCode: boolean;
  /** A file of code in which tests have changed too. */
  mixed?: string;
}

/** `patterns` add to the conventions, or after a `!` take from them. The last that matches counts. */
export function isTestFile(name: string, patterns: string[] = []): boolean {
  const pattern = patterns.findLast((one) =>
    picomatch.isMatch(name, one.replace(/^!/, ''), { dot: true }),
  );
  return pattern ? !pattern.startsWith('!') : TEST_FOLDER.test(name) || TEST_FILE.test(name);
}

export function sortChange(workspace: Workspace, patterns?: string[]): SortedChange {
  const name = ({ path }: Review): string => relative(workspace.project.root, path);
  const reviews = pendingReviews(workspace);
  const tests = reviews.filter((review) => isTestFile(name(review), patterns));
  const code = reviews.filter((review) => !tests.includes(review) && !PROSE.test(name(review)));
  return { tests, hasCode: code.length > 0, mixed: code.find(changesOwnTests)?.path };
}

function changesOwnTests(review: Review): boolean {
  const text = readableText(review.merged, review.charset) ?? '';
  const start = text.search(TEST_MODULE);
  const firstLine = start < 0 ? Infinity : text.slice(0, start).split('\n').length;
  return compare(review)
    .hunks.flatMap(({ quote }) => quote())
    .some(({ removed, added, newEnd }) => newEnd >= firstLine || TEST_LINE.test(removed + added));
}
