/** The characters of scripts that put no spaces between words, for use in a regexp's `[…]`. */
export const UNSPACED: string = String.raw`\p{scx=Han}\p{scx=Hiragana}\p{scx=Katakana}\p{scx=Hangul}\p{sc=Thai}\u3000-\u303f\uff00-\uff65“”‘’…—`;

const UNSPACED_CHARACTER = new RegExp(`[${UNSPACED}]`, 'gu');
const CLOSING_MARKS = /[.,;:!?)]+$/;
const FILE_NAME = /^[\p{L}\p{N}_-]+(\/|\.\w)/u;
const NAME_BYTES = 255;

/**
 * The paths that the text after an `@` may mean, longest first. The sentence may go on without a
 * space, and a name may itself be Chinese or Japanese, so only the disk can say where it ends.
 */
export function possiblePaths(written: string): string[] {
  const cuts = [...written.matchAll(UNSPACED_CHARACTER)]
    .map(({ index }) => index)
    // No cut between a folder and a file's name, or a missing file would attach its folder.
    .filter((at) => !(written[at - 1] === '/' && FILE_NAME.test(written.slice(at))));
  const paths = [written.length, ...cuts.toReversed()]
    .map((end) => written.slice(0, end))
    .flatMap((path) => [path, path.replace(CLOSING_MARKS, '')]);
  return [...new Set(paths)].filter(
    (path) => path && path.split('/').every((name) => Buffer.byteLength(name) <= NAME_BYTES),
  );
}
