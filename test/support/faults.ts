import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';

const WRITES = ['rename', 'link', 'symlink', 'unlink', 'mkdir', 'rmdir', 'writeFile', 'fsync'];

/**
 * Runs `work` with its write number `at` failing, as on a full disk. With `isFatal`, every later one
 * fails too, so that nothing is cleared up, as after a kill. Gives whether there were so many.
 */
export function withFault(at, isFatal, work) {
  const real = WRITES.map((name) => [`${name}Sync`, fs[`${name}Sync`]]);
  let count = 0;
  for (const [name, write] of real) {
    fs[name] = (...args) => {
      // A lock of this process would outlive it, as that of a killed one does not.
      if (args.some((arg) => typeof arg === 'string' && arg.endsWith('/lock')))
        return write(...args);
      if (++count === at || (isFatal && count > at))
        throw Object.assign(new Error('ENOSPC: injected'), { code: 'ENOSPC' });
      return write(...args);
    };
  }
  syncBuiltinESMExports();
  try {
    work();
  } catch (error) {
    if (count < at) throw error;
  } finally {
    Object.assign(fs, Object.fromEntries(real));
    syncBuiltinESMExports();
  }
  return count >= at;
}
