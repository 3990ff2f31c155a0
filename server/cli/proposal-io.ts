import { readFileSync } from 'node:fs';
import { errorMessage, Failure } from '../../base/errors.ts';
import { locateNearestProject } from '../../base/paths.ts';
import { countPending } from '../../proposals/review/review.ts';
import { type EditorBuffer, Workspace } from '../../proposals/workspace.ts';
import { formatWire, parseWire } from '../frontends/review/wire.ts';
import { visible } from '../frontends/text/screen.ts';

/** The flags that every `proposals` command has. */
export interface Flags {
  json?: boolean;
  stdin?: boolean;
  all?: boolean;
}

/** The project's workspace. With `--stdin` it has an editor's buffers, and more may come with them. */
export function openWorkspace<Input>({ stdin }: Flags): {
  workspace: Workspace;
  input: Partial<Input>;
} {
  const workspace = new Workspace(locateNearestProject(process.cwd(), process.env));
  try {
    const input = (stdin ? parseWire(readFileSync(0, 'utf8')) : {}) as Partial<Input> & {
      buffers?: EditorBuffer[];
    };
    workspace.setBuffers(input.buffers ?? []);
    return { workspace, input };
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

/** Undefined stands for all, which a command that changes things must be told. */
export function choosePaths(paths: string[], { all }: Flags): string[] | undefined {
  if (paths.length > 0 === !!all) throw new Failure('Name the files, or give --all.', 'input');
  return all ? undefined : paths;
}
