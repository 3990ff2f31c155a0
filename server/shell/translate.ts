/** Turns the project's real paths into those of a view that is somewhere else, and back. */
export interface Translator {
  inward: (text: string) => string;
  outward: (text: string) => string;
  /** Makes an `outward` for text that comes in pieces. Call it with none to finish. */
  stream: () => (piece?: string) => string;
}

export function translator(prefix: string, root: string): Translator {
  if (prefix === '') {
    return {
      inward: (text) => text,
      outward: (text) => text,
      stream: () => (piece) => piece ?? '',
    };
  }
  // In a command, any character of the path but a letter may have a backslash before it.
  const spelled = root.replaceAll(
    /[^\w/]/gu,
    (char) => `\\\\?\\u{${char.codePointAt(0)?.toString(16)}}`,
  );
  const real = new RegExp(
    `(?<![\\w.~}/-])(?=${spelled}(?![\\w.-]))|(?<=file://)(?=${spelled}(?![\\w.-]))`,
    'gu',
  );
  const outward = (text: string): string => text.replaceAll(prefix, '');
  return {
    inward: (text) => text.replaceAll(real, () => prefix),
    outward,
    stream() {
      let held = '';
      return (piece) => {
        const text = outward(held + (piece ?? ''));
        let cut = piece === undefined ? text.length : Math.max(0, text.length - prefix.length);
        while (!prefix.startsWith(text.slice(cut))) cut++;
        held = text.slice(cut);
        return text.slice(0, cut);
      };
    },
  };
}
