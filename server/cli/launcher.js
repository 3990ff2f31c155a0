#!/usr/bin/env node
// An old Node fails on the program's imports before any of it runs, so this file comes first. It
// is not bundled, and keeps to the syntax that Node 10 reads.
const [major, minor] = process.versions.node.split('.').map(Number);
if (major > 20 || (major === 20 && minor >= 12)) {
  void import('./cli-main.js');
} else {
  console.error(
    `gemini-emacs needs Node 20.12 or later, and ${process.execPath} is ${process.version}. ` +
      'Install a newer Node, and put it first in PATH, or in Emacs in exec-path.',
  );
  process.exitCode = 1;
}
