/** A pattern, for JavaScript or ripgrep, that matches `text` as it is written. */
export function escapeRegExp(text: string): string {
  return text.replaceAll(/[$()*+.?[\\\]^{|}]/g, '\\$&');
}
