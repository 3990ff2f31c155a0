/** `text` as one word of a shell command, whatever it holds. */
export function quote(text: string): string {
  return /^[\w./:@%+,-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

/** Splits at spaces outside quotes. Nothing is expanded. */
export function splitWords(line: string): string[] {
  const words = line.match(/(?:"(?:\\.|[^"\\])*"|'[^']*'|\S)+/g) ?? [];
  return words.map((word) =>
    word.replaceAll(
      /"((?:\\.|[^"\\])*)"|'([^']*)'/g,
      (_whole, double?: string, single?: string) =>
        single ?? double?.replaceAll(/\\(["\\])/g, '$1') ?? '',
    ),
  );
}
