import type { Workspace } from '../../proposals/workspace.ts';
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

/** The tools that read and edit the workspace. */
export function fileTools(finder: Finder, reader: Reader): Tool[] {
  return [
    readFile(finder, reader),
    readManyFiles(finder, reader),
    listDirectory(finder),
    glob(finder),
    grepSearch(finder),
    replace(finder, reader),
    writeFile(finder, reader),
    deleteFile(finder, reader),
  ];
}

/** The tools that run commands in it. */
export function shellTools(workspace: Workspace, access: ShellAccess): Tool[] {
  return [runShellCommand(workspace, access), ...backgroundJobs(workspace, access.shell)];
}
