// Builds one Emacs package with the program inside. It has no native module, so it runs anywhere.
import { cpSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, resolve } from 'node:path';
import { installAndBuild, run } from './setup.mjs';

installAndBuild();

const { version, type, imports } = JSON.parse(readFileSync('package.json', 'utf8'));
const header = readFileSync('elisp/gemini.el', 'utf8');
const [, summary] = /--- (.*?) +-\*-/.exec(header);
const [, requires] = /Package-Requires: (.*)/.exec(header);
const name = `gemini-${version}`;
const folder = `build/${name}`;

rmSync(folder, { recursive: true, force: true });
mkdirSync(folder, { recursive: true });
cpSync('elisp', folder, {
  recursive: true,
  filter: (path) => /elisp$|\/gemini[a-z-]*\.el$/.test(path),
});
cpSync('dist', `${folder}/dist`, {
  recursive: true,
  filter: (path) => !/^(sdk|acp\.js|types$|node_modules$)/.test(basename(path)),
});
for (const path of ['README.md', 'LICENSE', 'docs'])
  cpSync(path, `${folder}/${path}`, { recursive: true });
writeFileSync(`${folder}/package.json`, `${JSON.stringify({ type, imports }, undefined, 2)}\n`);
writeFileSync(
  `${folder}/gemini-pkg.el`,
  `;; -*- no-byte-compile: t; lexical-binding: t -*-\n(define-package "gemini" "${version}" "${summary}" '${requires} :keywords '("tools"))\n`,
);
// Emacs reads only plain tar, without the extras that macOS adds.
process.env.COPYFILE_DISABLE = '1';
run('tar', ['--format=ustar', '-cf', `${folder}.tar`, '-C', 'build', name]);
rmSync(folder, { recursive: true });
console.log(resolve(`${folder}.tar`));
