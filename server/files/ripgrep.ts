import { spawn, spawnSync } from 'node:child_process';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { Failure } from '../../base/errors.ts';

let command: string[] | undefined;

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
  const [program = '', ...first] = (command ??= findRipgrep());
  const child = spawn(program, [...first, '--no-config', '--no-messages', ...args], {
    cwd,
    signal,
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  let complaint = '';
  child.stderr.setEncoding('utf8').on('data', (text: string) => (complaint += text));
  const ended = new Promise<number | null | Error>((resolve) =>
    child.on('close', resolve).on('error', resolve),
  );
  try {
    let partial = '';
    for await (const chunk of child.stdout.setEncoding('utf8') as AsyncIterable<string>) {
      const records = chunk.split(separator);
      records[0] = partial + records[0];
      partial = records.pop() ?? '';
      yield records;
    }
    const end = await ended;
    if (end instanceof Error) throw end;
    if (end === 2 && /regex|literal|glob/.test(complaint)) throw new Failure(complaint.trim());
  } finally {
    child.kill();
  }
}
