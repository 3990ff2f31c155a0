import { execFileSync } from 'node:child_process';
import { describe, inject } from 'vitest';
import { call } from './fake-gemini.ts';
import { can } from './machine.ts';
import { makeProject } from './project.ts';

export const NOBODY = 65534;
export const BACKENDS = ['copy', ...(can('overlay') ? ['overlay'] : [])];
const USERS = process.getuid() === 0 ? ['root', 'an ordinary user'] : ['this user'];

/** Defines tests for each back end and each kind of user. `start` opens a session of that kind. */
export function describeEachPreview(define) {
  describe.each(BACKENDS.flatMap((backend) => USERS.map((user) => [backend, user])))(
    'the %s preview, as %s,',
    (backend, user) =>
      define({ backend, user, start: (files, options) => open(backend, user, files, options) }),
  );
}

/** Runs the built program as one long session, so that it can be another user. */
export async function open(backend, user, files = {}, options = {}) {
  const p = await makeProject(
    { '.gitignore': 'build/\n*.log\n', ...files },
    { ...options, env: { GEMINI_EMACS_PREVIEW: backend, ...options.env } },
  );
  p.git('add', '.');
  p.git('commit', '-qm', 'Start');
  await options.prepare?.(p);
  let as = {};
  /** Gives what the test has written to the session's user. */
  const giveAway = () =>
    user === 'an ordinary user' &&
    execFileSync('chown', ['-R', `--from=0`, `${NOBODY}:${NOBODY}`, p.base]);
  if (user === 'an ordinary user') {
    p.write('~/.gitconfig', '[safe]\ndirectory = *\n');
    giveAway();
    as = { uid: NOBODY, gid: NOBODY, program: inject('publicProgram') };
  }
  const cwd = (options.cwd && p.path(options.cwd)) || p.root;
  let turns = 0;
  const begin = (...flags) => {
    const shell = p.start(['-i', ...(options.flags ?? ['--yolo']), ...flags], { ...as, cwd });
    const use = async (tool, args) => {
      p.reply(call(tool, args), `Turn ${++turns}.`);
      shell.type('Go.');
      await shell.sees(`Turn ${turns}.`);
      return p.results()[0].output ?? `Error: ${p.results()[0].error}`;
    };
    const sh = (command, more = {}) => use('run_shell_command', { command, ...more });
    const out = async (command, more) =>
      /^Output: ([^]*)\nExit Code/.exec(await sh(command, more))?.[1];
    /** Ends this session, and starts another. */
    const restart = async (...next) => {
      shell.child.stdin.end();
      await shell.ended;
      return begin(...next);
    };
    return { p, shell, use, sh, out, restart, giveAway };
  };
  return begin();
}
