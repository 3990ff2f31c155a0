import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import * as z from 'zod';
import { writeAtomically } from '../../base/disk.ts';
import { ancestors, isInside, realPath } from '../../base/paths.ts';
import { UTF8 } from '../../base/encoding.ts';
import { withLf } from '../../proposals/text/format.ts';
import { revise } from '../../proposals/text/revise.ts';
import type { ToolResult } from '../agent/tool.ts';
import type { Config } from '../config/config.ts';
import { findFile, isFile, loadEach, readEncoded, type Warn } from '../config/files.ts';
import { readValidJson } from '../config/json.ts';
import { identifyFile, type LoadedFiles, readWithImports } from './imports.ts';

const HEADING = '## Gemini Added Memories';
const WELL_KNOWN = ['GEMINI.md', 'AGENTS.md', 'CLAUDE.md'];
const registrySchema = z.object({ projects: z.record(z.string(), z.string()) });

interface MemorySources {
  config: Config;
  extensionFiles: string[];
  /** The folders of `context.includeDirectories`. */
  included: string[];
}

/** The user's and the project's context files, such as GEMINI.md and AGENTS.md. */
export class Memory {
  /** The files that apply from the start, as text for the model. */
  text = '';
  readonly #loaded: LoadedFiles = new Map();
  readonly #visitedFolders = new Set<string>();
  /** The names that Gemini CLI reads too. A fact is added only to one of these. */
  readonly #geminiCliNames: string[];
  readonly #names: string[];

  constructor(
    private readonly sources: MemorySources,
    private readonly warn: Warn,
  ) {
    const chosen = sources.config.settings.context?.fileName;
    this.#geminiCliNames = [...new Set([...[chosen ?? []].flat(), 'GEMINI.md'])];
    this.#names = chosen === undefined ? WELL_KNOWN : this.#geminiCliNames;
    this.refresh();
  }

  /** Every file that has been read, imports too. */
  get files(): string[] {
    return [...new Set(this.#loaded.values())];
  }

  refresh(): void {
    const { config, extensionFiles, included } = this.sources;
    const { locations, settings, trusted } = config;
    const folders = trusted
      ? [
          ...this.#foldersDownToCwd(),
          ...(settings.context?.loadMemoryFromIncludeDirectories ? included : []),
        ]
      : [];
    this.#loaded.clear();
    this.#visitedFolders.clear();
    this.text = this.#load([
      ...this.#findFiles([locations.user]),
      ...this.#findPrivateFile(),
      ...extensionFiles,
      ...this.#findFiles(folders),
    ]);
  }

  /** Appends to a result about `path` the context files of its folders that are not yet loaded. */
  annotate(result: ToolResult, path: string): ToolResult {
    const { project, trusted } = this.sources.config;
    const folders = ancestors(isFile(path) ? dirname(path) : path).filter(
      (folder) => trusted && isInside(project.root, folder) && !this.#visitedFolders.has(folder),
    );
    for (const folder of folders) this.#visitedFolders.add(folder);
    // Only the exact names count here: docs/gemini.md is more likely a page about Gemini.
    const paths = folders
      .toReversed()
      .flatMap((folder) => this.#names.map((name) => join(folder, name)));
    const instructions = this.#load(paths.filter(isFile));
    return instructions ? { ...result, output: `${result.output}\n\n${instructions}` } : result;
  }

  /** Files for other agents, or in an untrusted folder, that exist and are not loaded. */
  listUnloaded(): string[] {
    return this.#findFiles(this.#foldersDownToCwd(), [
      ...new Set([...this.#names, ...WELL_KNOWN]),
    ]).filter((path) => !this.#loaded.has(identifyFile(path)));
  }

  /** Adds a fact to the user's own file, and gives its path. */
  add(fact: string): string {
    const { user } = this.sources.config.locations;
    const path = realPath(
      this.#findFiles([user], this.#geminiCliNames)[0] ?? join(user, 'GEMINI.md'),
    );
    const original = readEncoded(path) ?? { ...UTF8, text: '' };
    const text = withLf(original.text);
    const item = `- ${fact.trim().replaceAll(/\s+/g, ' ').replace(/^- /, '')}`;
    // From the heading to the last text before the next heading, or before the end of the file.
    const section = new RegExp(`^${HEADING}$[^]*?(?=\\s*\\n#|\\s*$(?![^]))`, 'm');
    const edited = section.test(text)
      ? text.replace(section, (whole) => `${whole}\n${item}`)
      : `${text}${text && '\n'}${HEADING}\n${item}\n`;
    writeAtomically(path, revise(original, edited));
    this.refresh();
    return path;
  }

  /** The folders from the top of the project down to the working one. */
  #foldersDownToCwd(): string[] {
    const { project, settings, locations } = this.sources.config;
    const markers = settings.context?.memoryBoundaryMarkers ?? ['.git'];
    const above = ancestors(project.cwd);
    const top = above.findIndex(
      (folder) =>
        folder !== locations.home && markers.some((name) => existsSync(join(folder, name))),
    );
    return above.slice(0, Math.max(0, top) + 1).toReversed();
  }

  #findFiles(folders: string[], names: string[] = this.#names): string[] {
    return folders.flatMap((folder) => names.flatMap((name) => findFile(folder, name) ?? []));
  }

  /** The MEMORY.md that Gemini CLI keeps for this project, outside it. */
  #findPrivateFile(): string[] {
    const { locations, project } = this.sources.config;
    return loadEach([join(locations.user, 'projects.json')], this.warn, (registry) => {
      const id = readValidJson(registry, registrySchema)?.projects[project.cwd];
      return id ? findFile(join(dirname(registry), 'tmp', id, 'memory'), 'MEMORY.md') : undefined;
    });
  }

  #load(paths: string[]): string {
    const flat = this.sources.config.settings.context?.importFormat === 'flat';
    const sections = loadEach(paths, this.warn, (path) => {
      const text = this.#loaded.has(identifyFile(path))
        ? ''
        : readWithImports(path, this.#loaded, flat, this.warn);
      return text
        ? `<instructions from=${JSON.stringify(path)}>\n${text}\n</instructions>`
        : undefined;
    });
    return sections.join('\n\n');
  }
}
