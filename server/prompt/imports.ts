import { existsSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { tryStat } from '../../base/disk.ts';
import { errorMessage } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import { ancestors, isInside, realPath } from '../../base/paths.ts';
import { isFile, readConfigText, type Warn } from '../config/files.ts';

const FENCE = /^\s*(`{3,}|~{3,})/;
const SPAN_OR_IMPORT = /(?<!`)(`+)(?!`)[^]*?(?<!`)\1(?!`)|(?<!\S)@([./\p{L}\d_][^\s`]{0,255})/gu;

/** The paths that have been read, by device and inode, so that no link loads a file twice. */
export type Loaded = Map<string, string>;

export function identifyFile(path: string): string {
  const stat = tryStat(path);
  return `${stat?.dev}:${stat?.ino}`;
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

/** A context file with its imports. With `flat` they follow it, rather than stand in it. */
export function readWithImports(top: string, loaded: Loaded, flat: boolean, warn: Warn): string {
  const boundaries = [top, realPath(top)].map((path) => {
    const folder = realPath(dirname(path));
    return ancestors(folder).find((above) => existsSync(join(above, '.git'))) ?? folder;
  });
  const appended: string[] = [];

  const read = (path: string, depth: number): string => {
    const text = readConfigText(path, warn) ?? '';
    loaded.set(identifyFile(path), path);
    return replaceImports(text, (written) => {
      const name = [written, written.replace(/[.,;:!?)]+$/, '')].find(
        (one) => !one.includes('\0') && isFile(resolve(dirname(path), one)),
      );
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
