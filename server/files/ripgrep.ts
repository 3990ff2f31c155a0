import { spawn, spawnSync } from 'node:child_process';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { Failure } from '../../base/errors.ts';
import { decodeName } from '../../base/names.ts';

export const UNFILTERED = ['--hidden', '--no-ignore'];

/** The binary that came with us, or the user's own, or else the slower one in WebAssembly. */
export function findRipgrep(): string[] {
  try {
    const require = createRequire(createRequire(import.meta.url).resolve('@vscode/ripgrep'));
    return [require.resolve(`@vscode/ripgrep-${process.platform}-${process.arch}/bin/rg`)];
  } catch {
    const isInstalled = spawnSync('rg', ['--version']).status === 0;
    return isInstalled
      ? ['rg']
      : [process.execPath, fileURLToPath(new URL('rg.js', import.meta.url))];
  }
}

/** Runs ripgrep and yields its records, which end with `separator`. Leaving early stops it. */
export async function* ripgrep(
  args: string[],
  cwd: string,
  separator: string,
  signal?: AbortSignal,
): AsyncGenerator<string[]> {
  const [program = '', ...first] = findRipgrep();
  const child = spawn(program, [...first, '--no-config', '--no-messages', ...args], {
    cwd,
    signal,
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  let stderr = '';
  child.stderr.setEncoding('utf8').on('data', (text: string) => (stderr += text));
  const ended = new Promise<number | null | Error>((resolve) =>
    child.on('close', resolve).on('error', resolve),
  );
  try {
    const partial: Buffer[] = [];
    for await (const chunk of child.stdout as AsyncIterable<Buffer>) {
      const end = chunk.lastIndexOf(separator);
      if (end >= 0)
        yield decodeName(Buffer.concat([...partial.splice(0), chunk.subarray(0, end)])).split(
          separator,
        );
      partial.push(chunk.subarray(end + 1));
    }
    const end = await ended;
    if (end instanceof Error) throw end;
    if (end === 2 && /regex|literal|glob/.test(stderr)) throw new Failure(stderr.trim());
  } finally {
    child.kill();
  }
}

/** Runs ripgrep with `args` that make it print file names, and gives those. */
export async function listFiles(
  args: string[],
  cwd: string,
  signal?: AbortSignal,
): Promise<string[]> {
  const batches: string[][] = [];
  for await (const names of ripgrep(['--null', ...args], cwd, '\0', signal)) batches.push(names);
  return batches.flat();
}
