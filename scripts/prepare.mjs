// npm runs this before it packs the project, which it also does to install from a git address.
import { cpSync, existsSync, lstatSync, mkdirSync, realpathSync, unlinkSync } from 'node:fs';
import { join } from 'node:path';
import { installAndBuild } from './setup.mjs';

installAndBuild();

// For `npm install -g git+…`, npm links the global package to its temporary clone, unpacks into
// that link, and deletes the clone. A folder in the link's place makes the package stay, but its
// dependencies are then lost: none may have an install script, which would fail, and the two that
// cannot be bundled go along with it.
const { npm_config_global: isGlobal, npm_config_global_prefix: prefix = '' } = process.env;
if (isGlobal === 'true' && /[/\\]git-clone[^/\\]*$/.test(process.cwd())) {
  const installed = join(prefix, 'lib/node_modules/gemini-emacs');
  if (
    existsSync(installed) &&
    lstatSync(installed).isSymbolicLink() &&
    realpathSync(installed) === process.cwd()
  ) {
    unlinkSync(installed);
    mkdirSync(installed);
  }
  for (const scope of ['@vscode', '@lydell'].filter((name) => existsSync(`node_modules/${name}`))) {
    cpSync(`node_modules/${scope}`, `dist/node_modules/${scope}`, { recursive: true });
  }
}
