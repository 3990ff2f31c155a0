import { existsSync } from 'node:fs';
import { extname, relative, resolve } from 'node:path';
import picomatch from 'picomatch/posix.js';
import { Failure } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import { rawPath } from '../../base/names.ts';
import type { ToolResult } from '../agent/tool.ts';
import type { Media } from '../model/messages.ts';
import { type Finder, globTest, type Search } from './finder.ts';
import { withLookAlikes } from './look-alike.ts';
import { guessMediaType, type Reader } from './reader.ts';
import { findFiles } from './scope.ts';

const DEFAULT_EXCLUDES = [
  '**/{node_modules,__pycache__,.venv,dist,coverage}/**',
  '**/{package-lock.json,*.lock,.env}',
];

export interface Selection extends Search {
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
  search: Search,
): Promise<string[]> {
  const scanned = picomatch.scan(pattern);
  const startsElsewhere =
    /^(\/|\.\.\/)/.test(pattern) || finder.isOutput(resolve(from, scanned.base));
  const fixed = startsElsewhere ? scanned : undefined;
  if (fixed && !fixed.isGlob)
    return [finder.resolve(resolve(from, pattern), search.respectGit)].filter((path) =>
      finder.workspace.see(path),
    );
  const folder = fixed ? finder.resolve(resolve(from, fixed.base), search.respectGit) : from;
  return findFiles(finder, folder, globTest([fixed?.glob ?? pattern], nocase), search);
}

/** Many files as one text, within one read's limits. Media needs its extension in a pattern. */
export async function readMany(
  finder: Finder,
  reader: Reader,
  selection: Selection,
): Promise<ToolResult> {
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
      for (const path of await findFiles(finder, exact, wanted, selection)) paths.add(path);
    } else if (workspace.see(exact)) {
      paths.add(finder.resolve(pattern, respectGit));
    } else {
      const found = await expandGlob(finder, cwd, pattern, false, selection);
      for (const path of found) if (!isExcludedByDefault(relative(named, path))) paths.add(path);
    }
  }

  let output = '';
  let mediaRoom: number = LIMITS.mediaBytes;
  const media: Media[] = [];
  const skipped: string[] = [];
  const chosen = [...paths].filter((path) => !isExcluded(workspace.name(path)));
  for (const path of chosen) {
    const name = workspace.name(path);
    const room = reader.maxChars - output.length;
    try {
      if (room < LIMITS.lineChars) throw new Failure(`${name}: no room left.`);
      if (
        guessMediaType(path) &&
        !include.some((pattern) => pattern.includes(extname(path).slice(1)))
      ) {
        throw new Failure(`${name}: media is read only when it is named.`);
      }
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
  if (chosen.length === 0) return { output: 'No files match.', note: 'no files' };
  output += '--- End of content ---';
  if (skipped.length > 0)
    output += `\nSkipped ${skipped.length}:\n${skipped.slice(0, 30).join('\n')}`;
  return { output, media, note: `${chosen.length - skipped.length} of ${chosen.length} files` };
}
