import { relative } from 'node:path';
import * as z from 'zod';
import { walk } from '../../base/disk.ts';
import { Failure } from '../../base/errors.ts';
import { defineTool, type Tool } from '../agent/tool.ts';
import type { Skill } from '../prompt/skills.ts';

const MOST_FILES = 100;

export function activateSkill(skills: Skill[]): Tool {
  return defineTool({
    name: 'activate_skill',
    kind: 'read',
    description: "Loads a skill's instructions. Do so before a task that a skill is for.",
    schema: z.object({ name: z.string() }),
    summarize: ({ name }) => name,
    run({ name }) {
      const skill = skills.find((one) => one.name === name);
      if (!skill) throw new Failure(`The skills are ${skills.map((one) => one.name).join(', ')}.`);
      const files: string[] = [];
      for (const path of walk(skill.folder, (folder) => !/\/(\.git|node_modules)$/.test(folder))) {
        if (files.push(relative(skill.folder, path)) === MOST_FILES) break;
      }
      return {
        output: `<skill name="${name}">\n${skill.body}\n</skill>\nIts files are in ${skill.folder}:\n${files.toSorted().join('\n')}`,
      };
    },
  });
}
