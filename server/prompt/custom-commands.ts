import { basename, relative } from 'node:path';
import * as z from 'zod';
import { errorMessage } from '../../base/errors.ts';
import type { Activity } from '../agent/events.ts';
import { filesUnder, loadEach, type Warn } from '../config/files.ts';
import { readToml } from '../config/toml.ts';
import type { Command } from './command.ts';
import { expandTemplate, type Injections, parseTemplate } from './template.ts';

export interface CommandFolder {
  path: string;
  /** `workspace`, `user`, or an extension's name. */
  owner: string;
  isExtension?: boolean;
}

const promptSchema = z.string().transform((text, context) => {
  try {
    return parseTemplate(text);
  } catch (error) {
    context.addIssue(errorMessage(error));
    return z.NEVER;
  }
});

/** The commands in `folders`. A repeated name is dropped, unless it is in an extension. */
export function loadCommands(
  folders: CommandFolder[],
  injections: (activity: Activity) => Injections,
  warn: Warn,
): Command[] {
  const taken = new Set<string>();
  return folders.flatMap(({ path: folder, owner, isExtension }) =>
    loadEach(filesUnder(folder, '.toml'), warn, (path): Command | undefined => {
      const name = relative(folder, path)
        .slice(0, -'.toml'.length)
        .split('/')
        .map((part) => part.replaceAll(/[^\w.-]/g, '_'))
        .join(':');
      if (!isExtension && taken.has(name)) return undefined;
      const description = z.string().default(`From ${basename(path)}`);
      const file = readToml(path, z.object({ prompt: promptSchema, description }), warn);
      taken.add(name);
      return {
        name,
        owner,
        description: isExtension ? `[${owner}] ${file.description}` : file.description,
        run: (args, activity) => expandTemplate(file.prompt, name, args, injections(activity)),
      };
    }),
  );
}
