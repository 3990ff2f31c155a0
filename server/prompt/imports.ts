import { existsSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { tryStat } from '../../base/disk.ts';
import { errorMessage } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import { ancestors, digest, isInside, realPath } from '../../base/paths.ts';
import { escapeRegExp } from '../../base/regexp.ts';
import { isFile, readConfigText, type Warn } from '../config/files.ts';
import { possiblePaths, UNSPACED } from './mentions.ts';

const FENCE = /^\s*(`{3,}|~{3,})/;
const CODE_SPAN = /(?<!`)(`+)(?!`)[^]*?(?<!`)\1(?!`)/;
const IMPORT = String.raw`(?<![^\s${UNSPACED}])@([./\p{L}\d_](?:[^\s\x60@]|(?<![${UNSPACED}])@){0,255})`;
const SPAN_OR_IMPORT = new RegExp(`${CODE_SPAN.source}|${IMPORT}`, 'gu');

/** The files read so far, by `identifyFile` and by `identifyText`, so that none loads twice. */
export type LoadedFiles = Map<string, string>;

/** A key that all links to a file share. */
export function identifyFile(path: string): string {
  const stat = tryStat(path);
  return `${stat?.dev}:${stat?.ino}`;
}

/**
 * A key that all copies of a file share, even if each has its own file name as its title. Imports
 * are resolved first, since the same `@path` names another file in another folder.
 */
function identifyText(path: string, text: string): string {
  const resolved = replaceImports(text.trim(), (written) => {
    const name = findImport(path, written);
    return name === undefined ? written : resolve(dirname(path), written);
  });
  return digest(resolved.replace(new RegExp(`^#+ *${escapeRegExp(basename(path))}\n+`), ''));
}

function findImport(from: string, written: string): string | undefined {
  return possiblePaths(written).find(
    (name) => !name.includes('\0') && isFile(resolve(dirname(from), name)),
  );
}

/** Replaces each `@path` that is not in code with what `replace` makes of it. */
export function replaceImports(text: string, replace: (path: string) => string): string {
  const pieces: string[] = [];
  let paragraph = '';
  let fence: string | undefined;
  const flush = (): void => {
    pieces.push(
      paragraph.replaceAll(SPAN_OR_IMPORT, (whole, _ticks, path?: string) =>
        path ? replace(path) : whole,
      ),
    );
    paragraph = '';
  };
  for (const line of text.split(/(?<=\n)/)) {
    const marks = FENCE.exec(line)?.[1];
    const opens = !fence && marks && !line.slice(line.indexOf(marks) + marks.length).includes('`');
    if (fence || opens || !line.trim()) {
      flush();
      pieces.push(line);
    } else {
      paragraph += line;
    }
    if (opens) fence = marks;
    else if (fence && line.trim() === marks && marks.startsWith(fence)) fence = undefined;
  }
  flush();
  return pieces.join('');
}

/** A context file, with each import in place of its `@path`, or with `flat` at the end. */
export function readWithImports(
  top: string,
  loaded: LoadedFiles,
  flat: boolean,
  warn: Warn,
): string {
  const boundaries = [top, realPath(top)].map((path) => {
    const folder = realPath(dirname(path));
    return ancestors(folder).find((above) => existsSync(join(above, '.git'))) ?? folder;
  });
  const appended: string[] = [];

  const read = (path: string, depth: number): string => {
    const text = readConfigText(path, warn) ?? '';
    loaded.set(identifyFile(path), path);
    const identity = identifyText(path, text);
    const original = loaded.get(identity);
    if (original !== undefined) {
      const appliesAlready = depth === 0 && isInside(dirname(original), path);
      return appliesAlready || !text.trim() ? '' : `<!-- the same as ${original} -->`;
    }
    loaded.set(identity, path);
    return replaceImports(text, (written) => {
      const name = findImport(path, written);
      const skip = (why: string): string => {
        warn(`${path}: @${written} was not imported, because ${why}.`);
        return `@${written} <!-- not imported: ${why} -->`;
      };
      if (name === undefined)
        return /^\.\.?\//.test(written) ? skip('there is no such file') : `@${written}`;
      const target = realPath(resolve(dirname(path), name));
      if (!boundaries.some((folder) => isInside(folder, target)))
        return skip(`it is outside ${boundaries[0]}`);
      if (loaded.has(identifyFile(target))) return `@${written} <!-- already included -->`;
      if (depth === LIMITS.importDepth) return skip(`imports go only ${depth} deep`);
      try {
        const imported = `<!-- from ${name} -->\n${read(target, depth + 1).trim()}\n<!-- end of ${name} -->`;
        if (flat) appended.unshift(imported);
        return flat ? `@${written}` : imported + written.slice(name.length);
      } catch (error) {
        return skip(errorMessage(error).replace(/\.$/, ''));
      }
    });
  };
  return [read(top, 0).trim(), ...appended].join('\n\n');
}
