import { existsSync } from 'node:fs';
import { extname, relative, resolve } from 'node:path';
import picomatch from 'picomatch/posix.js';
import { Failure } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import { rawPath } from '../../base/names.ts';
import type { ToolResult } from '../agent/tool.ts';
import type { Media } from '../model/messages.ts';
import { type Finder, globTest, type SearchOptions } from './finder.ts';
import { withLookAlikes } from './look-alike.ts';
import { guessMediaType, type Reader } from './reader.ts';
import { findVisibleFiles } from './scope.ts';

const DEFAULT_EXCLUDES = [
  '**/{node_modules,__pycache__,.venv,dist,coverage}/**',
  '**/{package-lock.json,*.lock,.env}',
];

interface Selection extends SearchOptions {
  /** Files, folders and glob patterns. */
  include: string[];
  exclude?: string[];
  recursive?: boolean;
  useDefaultExcludes?: boolean;
}

/** The files that a pattern names. It may be absolute, or begin with `..`. */
export async function expandGlob(
  finder: Finder,
  from: string,
  pattern: string,
  nocase: boolean,
  search: SearchOptions,
): Promise<string[]> {
  const { base, glob, isGlob } = picomatch.scan(pattern);
  // A search of `from` finds nothing outside it, and skips what commands have built.
  const mustStartAtBase = /^(\/|\.\.\/)/.test(pattern) || finder.isOutput(resolve(from, base));
  if (!mustStartAtBase) return findVisibleFiles(finder, from, globTest([pattern], nocase), search);
  const start = finder.resolve(resolve(from, isGlob ? base : pattern), search.respectGit);
  if (isGlob) return findVisibleFiles(finder, start, globTest([glob], nocase), search);
  return finder.workspace.see(start) ? [start] : [];
}

async function selectFiles(finder: Finder, selection: Selection): Promise<string[]> {
  const { include, exclude = [], recursive = true, respectGit } = selection;
  const { workspace } = finder;
  const { cwd } = workspace.project;
  const isExcluded = globTest(exclude);
  const isExcludedByDefault = globTest(
    selection.useDefaultExcludes === false ? [] : DEFAULT_EXCLUDES,
  );
  const paths = new Set<string>();
  for (const pattern of include) {
    const isLiteral = existsSync(rawPath(withLookAlikes(resolve(cwd, pattern))));
    const named = finder.resolve(
      isLiteral ? pattern : picomatch.scan(pattern).base || '.',
      respectGit,
    );
    const exact = isLiteral ? named : workspace.resolve(pattern, [named]);
    if (finder.isFolder(exact)) {
      const wanted = (name: string): boolean =>
        (recursive || !name.includes('/')) && !isExcludedByDefault(name);
      for (const path of await findVisibleFiles(finder, exact, wanted, selection)) paths.add(path);
    } else if (workspace.see(exact)) {
      paths.add(finder.resolve(pattern, respectGit));
    } else {
      const found = await expandGlob(finder, cwd, pattern, false, selection);
      for (const path of found) if (!isExcludedByDefault(relative(named, path))) paths.add(path);
    }
  }
  return [...paths].filter((path) => !isExcluded(workspace.name(path)));
}

/** Many files as one text, within one read's limits. Media needs its extension in a pattern. */
export async function readMany(
  finder: Finder,
  reader: Reader,
  selection: Selection,
): Promise<ToolResult> {
  const chosen = await selectFiles(finder, selection);
  if (chosen.length === 0) return { output: 'No files match.', note: 'no files' };
  let output = '';
  let mediaRoom: number = LIMITS.mediaBytes;
  const media: Media[] = [];
  const skipped: string[] = [];
  for (const path of chosen) {
    const name = finder.workspace.name(path);
    const room = reader.maxChars - output.length;
    try {
      if (room < LIMITS.lineChars) throw new Failure(`${name}: no room left.`);
      const isNamed = selection.include.some((one) => one.includes(extname(path).slice(1)));
      if (guessMediaType(path) && !isNamed)
        throw new Failure(`${name}: media is read only when it is named.`);
      const result = reader.read(path, 1, Infinity, room);
      const size = result.media?.[0]?.data.length ?? 0;
      if (size > mediaRoom) throw new Failure(`${name}: no room left.`);
      mediaRoom -= size;
      media.push(...(result.media ?? []));
      output += `--- ${name} ---\n${result.output}\n`;
    } catch (error) {
      if (!(error instanceof Failure)) throw error;
      skipped.push(error.message);
    }
  }
  output += '--- End of content ---';
  if (skipped.length > 0)
    output += `\nSkipped ${skipped.length}:\n${skipped.slice(0, 30).join('\n')}`;
  return { output, media, note: `${chosen.length - skipped.length} of ${chosen.length} files` };
}
