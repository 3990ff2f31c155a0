const SHOWN = 3;
const COMPARED_LINES = 30;

/** The passages of `text` that are most like `wanted`, for a model whose search found none. */
export function describeNearMisses(text: string, wanted: string): string {
  const wordsOf = (line: string): Set<string> =>
    new Set(
      line
        .slice(0, 500)
        .toLowerCase()
        .match(/[\p{L}\d_]+|\S/gu),
    );
  const lines = text.split('\n');
  const sought = wanted.trim().split('\n').slice(0, COMPARED_LINES).map(wordsOf);
  // For each line, how alike in words the passage that begins there is to `wanted`.
  const scores = new Float32Array(lines.length);
  lines.forEach((line, at) => {
    const words = wordsOf(line);
    sought.forEach((expected, offset) => {
      let shared = 0;
      for (const word of expected) shared += Number(words.has(word));
      const size = Math.max(expected.size, words.size);
      if (at >= offset && size > 0)
        scores[at - offset] = (scores[at - offset] ?? 0) + shared / size;
    });
  });
  const enough = Math.max(0.3 * sought.length, 0.8 * scores.reduce((a, b) => Math.max(a, b), 0));
  const best = [...scores.entries()]
    .filter(([, score]) => score >= enough)
    .toSorted((a, b) => b[1] - a[1])
    .slice(0, SHOWN);
  if (best.length === 0) return 'Nothing is like it. Read the file again.';
  const passages = best.map(
    ([at]) =>
      `line ${at + 1}:\n${lines
        .slice(at, at + sought.length)
        .join('\n')
        .slice(0, 3000)}`,
  );
  const nearest = passages.join('\nand at ');
  return `Copy it exactly from the file, whose nearest text is at ${nearest}${nameInvisible('It', nearest, wanted)}${nameInvisible('old_string', wanted, nearest)}`;
}

/** Names the characters of `text` that `other` lacks, if they are invisible or odd spaces. */
function nameInvisible(what: string, text: string, other: string): string {
  const codes = [...new Set(text.match(/(?! )[\p{Zs}\p{Cf}\u2028\u2029]/gu))]
    .filter((char) => !other.includes(char))
    .map((char) => `U+${char.codePointAt(0)?.toString(16).toUpperCase().padStart(4, '0')}`);
  return codes.length > 0
    ? `\n${what} has characters that cannot be seen: ${codes.join(', ')}.`
    : '';
}
