// A program of its own: ripgrep in WebAssembly, for a machine that has no binary of it.
import { writeFileSync } from 'node:fs';
import { ripgrep } from 'ripgrep';

// The library caches its code in the temporary folder, where another user could replace it.
process.env.TMPDIR = '/dev/null';

const writeTo = (fd: number): { write: (chunk: Uint8Array) => void } => ({
  write: (chunk) => writeFileSync(fd, chunk),
});
const { code } = await ripgrep(process.argv.slice(2), { stdout: writeTo(1), stderr: writeTo(2) });
process.exitCode = code;
