import type { Tool } from '../agent/tool.ts';
import type { Finder } from '../files/finder.ts';
import type { Reader } from '../files/reader.ts';
import { backgroundJobs } from './background-jobs.ts';
import { deleteFile } from './delete-file.ts';
import { glob } from './glob.ts';
import { grepSearch } from './grep-search.ts';
import { listDirectory } from './list-directory.ts';
import { readFile } from './read-file.ts';
import { readManyFiles } from './read-many-files.ts';
import { replace } from './replace.ts';
import { runShellCommand, type ShellAccess } from './run-shell-command.ts';
import { writeFile } from './write-file.ts';

/** The tools that read, edit and run the workspace. */
export function workspaceTools(access: ShellAccess & { finder: Finder; reader: Reader }): Tool[] {
  const { finder, reader, shell } = access;
  return [
    readFile(finder, reader),
    readManyFiles(finder, reader),
    listDirectory(finder),
    glob(finder),
    grepSearch(finder),
    replace(finder, reader),
    writeFile(finder, reader),
    deleteFile(finder, reader),
    runShellCommand(finder.workspace, access),
    ...backgroundJobs(finder.workspace, shell),
  ];
}
