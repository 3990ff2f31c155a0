import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import type { Finder } from '../files/finder.ts';

const MAP_CHARS = 1500;
const NAMES_PER_FOLDER = 8;
const LISTED_FOLDERS = 20;

/** The date and a small map of the working folder, which spare the model a request to list it. */
export function describeProject(finder: Finder): string {
  const { cwd } = finder.workspace.project;
  const isHidden = finder.hiddenIn(cwd);
  const list = (folder: string, most: number): string[] => {
    const names: string[] = [];
    try {
      for (const entry of readdirSync(folder, { withFileTypes: true })) {
        if (isHidden(join(folder, entry.name), entry.isDirectory())) continue;
        if (names.length === most) return [...names, '…'];
        names.push(entry.name + (entry.isDirectory() ? '/' : ''));
      }
    } catch {
      // A folder that cannot be read is shown as empty.
    }
    return names;
  };
  const top = list(cwd, 60);
  const folders = top.filter((name) => name.endsWith('/'));
  const lines = [
    top.filter((name) => !folders.includes(name)).join(', '),
    ...folders.map((name, i) =>
      i < LISTED_FOLDERS && !name.startsWith('.')
        ? `${name}: ${list(join(cwd, name), NAMES_PER_FOLDER).join(', ')}`
        : name,
    ),
  ];
  const map = lines.filter(Boolean).join('\n');
  const shown = map.length > MAP_CHARS ? `${map.slice(0, MAP_CHARS).toWellFormed()}…` : map;
  return `<project>\nToday is ${new Date().toDateString()}. The working folder has:\n${shown || 'nothing'}\n</project>`;
}
