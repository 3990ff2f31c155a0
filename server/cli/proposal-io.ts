import { readFileSync } from 'node:fs';
import { errorMessage, Failure } from '../../base/errors.ts';
import { locateNearestProject } from '../../base/project.ts';
import { recoverSteps } from '../../proposals/review/recover.ts';
import { countPending } from '../../proposals/review/review.ts';
import { findTask } from '../../proposals/tasks/tasks.ts';
import { type EditorBuffer, Workspace } from '../../proposals/workspace.ts';
import { visible } from '../frontends/text/screen.ts';
import { formatWire } from '../frontends/wire.ts';

/** The fields of an editor's input that hold a file's bytes, in base64. */
const BYTES = new Set(
  'content current merged proposed before after remaining taken discarded'.split(' '),
);

/** The flags that every `proposals` command has. */
export interface Flags {
  json?: boolean;
  stdin?: boolean;
  all?: boolean;
  task?: string;
}

/** The task's workspace, with an editor's buffers, and the rest of that editor's input. */
export function openWorkspace<Input>(flags: Flags): {
  workspace: Workspace;
  input: Partial<Input>;
} {
  const project = locateNearestProject(process.cwd(), process.env);
  const workspace = findTask(new Workspace(project), flags.task);
  const input = readInput<Input>(flags);
  for (const notice of recoverSteps(workspace)) console.error(visible(notice));
  workspace.setBuffers(input.buffers ?? []);
  return { workspace, input };
}

/** What an editor has written to standard input, if `--stdin` says that it has. */
export function readInput<Input>({ stdin }: Flags): Partial<Input> & { buffers?: EditorBuffer[] } {
  const decode = (key: string, value: unknown): unknown =>
    BYTES.has(key) && typeof value === 'string' ? Buffer.from(value, 'base64') : value;
  try {
    const input = (stdin ? JSON.parse(readFileSync(0, 'utf8'), decode) : {}) as Partial<Input> & {
      buffers?: EditorBuffer[];
    };
    if (input.buffers?.some(({ path }) => typeof path !== 'string'))
      throw new Error('a buffer has no path');
    return input;
  } catch (error) {
    throw new Failure(
      `Standard input is not what an editor should send: ${errorMessage(error)}`,
      'input',
    );
  }
}

export function printJson(value: object): void {
  console.log(formatWire(value));
}

export function printDone(
  { json }: Flags,
  workspace: Workspace,
  verb: string,
  paths: string[],
  more: object = {},
): void {
  if (json) return printJson({ [verb]: paths, pending: countPending(workspace), ...more });
  for (const path of paths) console.log(`${verb} ${visible(workspace.name(path))}`);
}

/** The named paths, or undefined for all. That takes `--all`, so that it is never an accident. */
export function choosePaths(paths: string[], { all }: Flags): string[] | undefined {
  if (paths.length > 0 === !!all) throw new Failure('Name the files, or give --all.', 'input');
  return all ? undefined : paths;
}
