import { dirname, join } from 'node:path';
import * as z from 'zod';
import { listNames } from '../../base/disk.ts';
import { realPath } from '../../base/paths.ts';
import { findFile, loadEach, type Warn } from '../config/files.ts';

export interface Skill {
  name: string;
  description: string;
  body: string;
  folder: string;
}

/** The SKILL.md of `folder`, and those of the folders in it. */
export function findSkillFiles(folder: string): string[] {
  return ['.', ...listNames(folder)].flatMap(
    (name) => findFile(join(folder, name), 'SKILL.md') ?? [],
  );
}

/** The skills in `folders`. Of two with one name, the later wins. */
export async function loadSkills(folders: string[], warn: Warn): Promise<Skill[]> {
  const files = folders.flatMap(findSkillFiles);
  if (files.length === 0) return [];
  const { readFrontMatter } = await import('../config/front-matter.ts');
  const schema = z.object({
    name: z.union([z.string().trim().min(1), z.number().transform(String)]),
    description: z.string().trim(),
  });
  const skills = loadEach(files, warn, (path) => {
    const { fields, body } = readFrontMatter(path, schema, warn);
    return { ...fields, body, folder: realPath(dirname(path)) };
  });
  return [...new Map(skills.map((skill) => [skill.name, skill])).values()];
}
