import { isInside } from '../../base/paths.ts';

/** Turns the project's real paths into those of a view that is somewhere else, and back. */
export interface Translator {
  toView: (text: string) => string;
  toReal: (text: string) => string;
  /** Makes a `toReal` for text that comes in pieces. Call that without a piece to flush it. */
  stream: () => (piece?: string) => string;
}

/** Matches all of `path`, in which any character but a letter may have a backslash before it. */
function matchPath(path: string): string {
  const escaped = (char: string): string => `\\\\?\\u{${char.codePointAt(0)?.toString(16)}}`;
  return `${path.replaceAll(/[^\w/]/gu, escaped)}(?![\\w.-])`;
}

export function translator(prefix: string, root: string, home: string): Translator {
  if (prefix === '') {
    return {
      toView: (text) => text,
      toReal: (text) => text,
      stream: () => (piece) => piece ?? '',
    };
  }
  const real = new RegExp(`(?<=^|[^\\w.~}/-]|file://)(?=${matchPath(root)})`, 'gu');
  const fromHome = new RegExp(
    `(?<![\\w/])(?:~|\\$HOME|\\$\\{HOME\\})(?="?${matchPath(root.slice(home.length))})`,
    'gu',
  );
  const spellOut = (text: string): string =>
    isInside(home, root) ? text.replaceAll(fromHome, () => prefix + home) : text;
  const toReal = (text: string): string => text.replaceAll(prefix, '');
  return {
    toView: (text) => spellOut(text.replaceAll(real, () => prefix)),
    toReal,
    stream() {
      let held = '';
      return (piece) => {
        const text = toReal(held + (piece ?? ''));
        let cut = piece === undefined ? text.length : Math.max(0, text.length - prefix.length);
        // Hold back an end that could be the start of the prefix.
        while (!prefix.startsWith(text.slice(cut))) cut++;
        held = text.slice(cut);
        return text.slice(0, cut);
      };
    },
  };
}
