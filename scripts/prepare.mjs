// npm runs this before it packs the project, which it also does to install from a git address.
import { cpSync, existsSync, lstatSync, mkdirSync, realpathSync, unlinkSync } from 'node:fs';
import { join } from 'node:path';
import { installAndBuild } from './setup.mjs';

installAndBuild();

// The native modules for this machine go inside the package. They cannot be dependencies: for
// `npm install -g git+…`, a second npm replaces the folder while the first unpacks those into it.
for (const scope of ['@vscode', '@lydell'].filter((name) => existsSync(`node_modules/${name}`)))
  cpSync(`node_modules/${scope}`, `dist/node_modules/${scope}`, { recursive: true });

// That npm links the global package to its temporary clone. The first then unpacks into the link,
// and deletes the clone. A folder in the link's place makes the package stay.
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
}
