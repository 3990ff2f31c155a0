import { execFileSync } from 'node:child_process';
import { describe, inject } from 'vitest';
import { call } from './fake-gemini.ts';
import { can } from './machine.ts';
import { makeProject } from './project.ts';
import { imitate } from './ubuntu.ts';

export const NOBODY = 65534;
export const BACKENDS = ['copy', ...(can('overlay') ? ['overlay'] : [])];

/** `.ci/run` sets this for one of its two passes, so that between them they try every set-up. */
const IS_OTHER_SETUP = Boolean(process.env.OTHER_SETUPS);
const ORDINARY = process.getuid() === 0 ? 'an ordinary user' : 'this user';
const USER = IS_OTHER_SETUP && process.getuid() === 0 ? 'root' : ORDINARY;
const UBUNTU = IS_OTHER_SETUP ? 'Ubuntu 25.04' : 'Ubuntu 24.04';

/** Defines tests for each back end. `start` opens a session with it. */
export function describeEachPreview(define) {
  describe.each(BACKENDS)(`the %s preview, as ${USER},`, (backend) =>
    define({ backend, user: USER, start: (files, options) => open(backend, USER, files, options) }),
  );
}

/** The same for each kind of jail. The mode is the usual one at the prompt, so no flag names it. */
export function describeEachJail(define, { isQuick = false } = {}) {
  const kinds = isQuick
    ? [
        ['this system', BACKENDS.at(-1), ORDINARY],
        ['Ubuntu 24.04', 'copy', ORDINARY],
      ]
    : [...BACKENDS.map((backend) => ['this system', backend, USER]), [UBUNTU, 'copy', ORDINARY]];
  describe.runIf(can('jail')).each(kinds)(
    'confined on %s, with the %s preview, as %s,',
    (system, backend, user) => {
      const start = (files, options) =>
        open(backend, user, files, { flags: [], system, ...options });
      define({ user, start, hasOverlays: system !== 'Ubuntu 24.04' && can('bwrapOverlay') });
    },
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
  if (options.system?.startsWith('Ubuntu')) {
    imitate(options.system, p.path('../bin'));
    p.env.PATH = `${p.path('../bin')}:${p.env.PATH}`;
    delete p.env.GEMINI_EMACS_PREVIEW;
  }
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
