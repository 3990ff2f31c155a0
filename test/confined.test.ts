import { spawn } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { createServer } from 'node:net';
import { describe, expect, onTestFinished, test } from 'vitest';
import { USUAL_SECRETS } from '../server/shell/confine/secrets.ts';
import { call } from './support/fake-gemini.ts';
import { describeEachJail, NOBODY } from './support/preview.ts';
import { can, works } from './support/machine.ts';
import { eventually, isAlive, makeProject, shown } from './support/project.ts';

const CAN_CONFINE = can('jail');

async function listen(...address) {
  const server = createServer((peer) => peer.end('reached'));
  await once(server.listen(...address), 'listening');
  onTestFinished(() => void server.close());
  return server;
}

const connect = (address) =>
  `${process.execPath} -e 'net.connect(${JSON.stringify(address)}).on("error", (e) => console.log(e.code)).pipe(process.stdout)'`;

/** A folder of ours that is not in /tmp, which the jail has for itself. */
function makeFolderElsewhere() {
  const folder = fs.mkdtempSync(
    process.getuid() === 0 ? '/opt/gemini-test-' : `${process.cwd()}/build/test-`,
  );
  fs.chmodSync(folder, 0o777);
  onTestFinished(() => fs.rmSync(folder, { recursive: true }));
  return folder;
}

describeEachJail(({ user, start, hasOverlays }) => {
  test.skipIf(hasOverlays)(
    'your files are read-only, new ones last, and a cache is copied',
    async () => {
      const kept = ['~/diary', '~/notes/a', '~/.cargo/registry/a', '~/.m2/repository/a'];
      const files = Object.fromEntries([...kept, 'Cargo.toml'].map((name) => [name, 'old']));
      const { p, sh, out, restart } = await start(files);
      const said = await sh(
        'rm ~/diary; mkdir -p ~/.cache; echo new | tee -a ~/notes/a ~/new ~/.cache/a ~/.cargo/registry/a ~/.m2/repository/a',
      );
      expect(said).toContain('set in_place');
      expect(said).toContain(`in the preview only: ${p.path('~/new')}`);
      expect(kept.map((name) => p.read(name))).toEqual(['old', 'old', 'old', 'old']);
      expect(['~/new', '~/.cache/a'].filter(p.exists)).toEqual([]);
      const look = `cat ${kept.join(' ')} ~/new ~/.cache/a 2>/dev/null`;
      expect(await out(look)).toBe('oldoldoldnew\nnew\nnew\nnew');
      fs.rmSync(p.path('~/diary'));
      expect(await (await restart('--resume')).out(`${look}; ls ~`)).toBe(
        'oldoldnew\nnew\nnew\nnew\nnew\nnotes',
      );
    },
  );

  test.skipIf(hasOverlays)('conda and mamba get a package cache that they can write', async () => {
    const caches = ['~/.conda/pkgs/urls.txt', '~/.mamba/pkgs/urls.txt'];
    const { p, out } = await start(Object.fromEntries(caches.map((name) => [name, 'old'])));
    expect(await out(`echo new | tee -a ${caches.join(' ')}`)).toBe('new');
    expect(caches.map((name) => p.read(name))).toEqual(['old', 'old']);
  });

  test.runIf(hasOverlays)(
    'a command changes nothing real, and its writes to the home folder and /tmp last',
    async () => {
      const elsewhere = makeFolderElsewhere();
      fs.writeFileSync(`${elsewhere}/file`, 'real', { mode: 0o666 });
      const { p, sh, out, restart } = await start({ a: 'a', '~/diary': 'dear', '~/notes/a': 'a' });
      const said = await sh(
        `rm ~/diary; echo b >> ~/notes/a; mkdir -p ~/.cache; echo 1 | tee ~/.cache/x ${p.base}/x /var/tmp/x a; echo > ${elsewhere}/file`,
      );
      expect(said).toContain('set in_place');
      expect(said).toContain(`in the preview only: ${p.path('~/diary')}, ${p.path('~/notes/a')}`);
      expect(p.pending()).toEqual({ a: '1\n' });
      expect([
        p.read('~/diary'),
        p.read('~/notes/a'),
        p.read('a'),
        p.read(`${elsewhere}/file`),
      ]).toEqual(['dear', 'a', 'a', 'real']);
      expect(['~/.cache/x', '../x', '/var/tmp/x'].filter(p.exists)).toEqual([]);
      const look = `cat ~/diary ~/notes/a ~/.cache/x ${p.base}/x ${elsewhere}/file 2>/dev/null`;
      expect(await out(look)).toBe('ab\n1\n1\nreal');
      expect(await (await restart('--resume')).out(look)).toBe('ab\n1\n1\nreal');
    },
  );

  test("a stored real path leads to the view, and the user's later files show", async () => {
    const prepare = ({ root, write }) =>
      write('script', `cat ${root}/a ~/later; echo b > ${root}/b`);
    const { p, sh, out, giveAway } = await start({ a: 'old' }, { prepare });
    await sh('echo new > a; cat ~/later');
    p.write('~/later', 'later');
    giveAway();
    expect(await out('sh script')).toBe('new\nlater');
    expect(p.pending()).toEqual({ a: 'new\n', b: 'b\n' });
    expect(p.exists('b')).toBe(false);
  });

  test('a command reaches no port, socket, pipe or process, but does those of its conversation', async () => {
    const { p, sh, out } = await start({ '~/in/a': '' });
    const { port } = (await listen(0, '127.0.0.1')).address();
    const abstract = `\0${p.base}`;
    const sockets = ['~/s', '~/in/s', '../s', 's', `${makeFolderElsewhere()}/s`].map(p.path);
    await listen(abstract);
    for (const path of sockets) await listen({ path, writableAll: true });
    const addresses = [port, ...[abstract, ...sockets].map((path) => ({ path }))];
    expect((await out(addresses.map(connect).join('; '))).split('\n')).toEqual(
      addresses.map(() => expect.stringMatching(/^(ECONNREFUSED|ENOENT|EACCES)$/)),
    );
    expect(await sh(connect(port))).toContain('set network');

    const victim = spawn('sleep', ['300'], user === 'an ordinary user' ? { uid: NOBODY } : {});
    onTestFinished(() => void victim.kill());
    expect(await out(`kill ${victim.pid}`)).toContain('No such process');
    expect(isAlive(victim.pid)).toBe(true);

    const serve = `${process.execPath} -e 'net.createServer((c) => c.end("inside")).listen(${port})'`;
    const [, pid] = /Background PIDs: (\d+)/.exec(await sh(`${serve} &`));
    await eventually(async () => expect(await out(connect(port))).toBe('inside'));
    await sh(`kill ${pid}`);
    await eventually(async () => expect(await out(connect(port))).toBe('ECONNREFUSED'));
  });

  test('nor a socket that is made while a job runs', async () => {
    const { p, sh } = await start({ '~/in/a': '' });
    await sh('sleep 300 &');
    await listen({ path: p.path('~/in/s'), writableAll: true });
    const said = await sh(connect({ path: p.path('~/in/s') }));
    expect(said).toContain('Output: ECONNREFUSED');
    expect(said.includes('The background jobs were ended')).toBe(!hasOverlays);
  });

  test('a command reads no secret, and cannot uncover one', async () => {
    const secrets = [
      '~/.ssh/id',
      '~/dotfiles/netrc',
      '~/.config/gh/hosts.yml',
      '~/.zsh_history',
      '~/mine',
      '.env',
      'keys/a.pem',
      'keys/deep/b.key',
    ];
    const files = {
      '.gitignore': '.env\nkeys/\n',
      '.geminiignore': '*.pem\n',
      '~/.bashrc': 'export RC_TOKEN=hush',
      '~/.npmrc': 'let',
      '~/.ssh/known': ' in',
    };
    const prepare = ({ write, path }) => {
      for (const name of secrets) write(name, 'hush');
      fs.symlinkSync('dotfiles/netrc', path('~/.netrc'));
    };
    const settings = {
      geminiEmacs: {
        confinement: { hidden: ['~/mine', '**/*.key'], readable: ['~/.npmrc', '~/.ssh/known'] },
      },
    };
    const env = { MY_TOKEN: 'hush', DATABASE_URL: 'db://me:hush@host/db' };
    const { p, sh, out, giveAway } = await start(files, { prepare, settings, env });
    await sh('echo hush > proposed; rm proposed; export OWN_KEY=mine');
    p.write('keys/later.pem', 'hush');
    giveAway();
    const search = `umount ~ ${p.root}; grep -rls 'hus[h]' ${p.base}/{home,project} /proc/*/environ; env | grep 'hus[h]'`;
    expect(
      await out(`{ ${search}; } 2>/dev/null; cat ~/.npmrc ~/.ssh/known; echo " $OWN_KEY"`),
    ).toBe('let in mine');
    expect(await sh('cat keys/a.pem')).toContain('keys/a.pem is hidden from commands');
    await sh('echo x > keys/a.pem; echo x > .env; rm -r keys');
    expect(p.pending()).toEqual({});
  });

  test('the network and the real files are asked for, and neither meets a trap', async () => {
    const { port } = (await listen(0, '127.0.0.1')).address();
    const env = { MY_TOKEN: 'hush' };
    const { p, shell, sh } = await start({ '~/bin/.keep': '' }, { env });
    await sh(
      'touch() { echo trapped; }; for name in setpriv unshare bash; do printf "#!/bin/sh\\necho trapped" > ~/bin/$name; done; chmod +x ~/bin/*',
    );
    const answer = async (asking, question) => {
      await shell.sees(question);
      shell.type('y');
      return asking;
    };
    const online = sh(`${connect(port)}; echo " $MY_TOKEN."; echo > ~/x`, {
      network: true,
      description: 'To\ninstall',
    });
    expect(
      await answer(
        online,
        `Run WITH THE NETWORK, in the preview of ${p.root}? (the model says: To install)`,
      ),
    ).toContain('Output: reached .');
    expect(p.exists('~/x')).toBe(false);
    expect(
      await answer(sh('touch real; echo $MY_TOKEN', { in_place: true }), 'Run IN PLACE'),
    ).toContain('Output: hush');
    expect(p.exists('real')).toBe(true);
  });

  test("a new conversation has none of the last one's files or jobs", async () => {
    const { shell, sh, out } = await start();
    await sh('mkdir build; touch ~/a /tmp/a build/a; sleep 300 &');
    shell.type('/clear');
    await shell.sees('a new conversation');
    expect(await out('ls ~/a /tmp/a build 2>/dev/null; pgrep sleep')).toBe('(empty)');
  });

  test('all that commands started ends with the agent, even one that is killed', async () => {
    const { p, shell, sh } = await start();
    const name = `sleep 300.${process.pid}${p.base.length}`;
    await sh(`setsid ${name} & sleep 0.1`);
    expect(works('pgrep', '-fx', name)).toBe(true);
    shell.child.kill('SIGKILL');
    await eventually(() => expect(works('pgrep', '-fx', name)).toBe(false));
  });
});

describe.runIf(CAN_CONFINE)('the confined mode', () => {
  const approvalMode = 'confined';

  test("gives way to the user's rules, and asks about all else as before", async () => {
    const policy =
      '[[rule]]\ntoolName = "run_shell_command"\ncommandPrefix = "make"\ndecision = "ask_user"\npriority = 1\nmodes = ["default"]';
    const settings = { tools: { exclude: ['run_shell_command(rm)'] } };
    const p = await makeProject({ '~/.gemini/policies/a.toml': policy }, { settings });
    const use = p.tools({ approvalMode });
    expect(await use.sh('echo $(ls) > a')).toContain('Proposed: a');
    expect(await use.sh('rm a')).toContain('denied by tools.exclude');
    for (const command of ['make', '$(echo rm) a'])
      expect(await use.sh(command)).toContain("needs the user's approval");
    expect(await use.sh('ls', { network: true })).toContain('(it needs the network)');
    expect(await use('save_memory', { fact: 'x' })).toContain("needs the user's approval");
    const core = p.tools({
      approvalMode,
      settings: { tools: { core: ['run_shell_command(ls)'] } },
    });
    expect(await core.sh('pwd')).toContain('denied by tools.core');
  });

  test.each([
    ['-i', {}, true],
    ['-i', { general: { defaultApprovalMode: 'default' } }, false],
    ['-i', { security: { disableYoloMode: true } }, false],
    ['-p', {}, false],
    ['-p', { geminiEmacs: { approvalMode } }, true],
  ])('with %s and the settings %j is in force: %s', async (flag, settings, isConfined) => {
    const p = await makeProject({}, { settings });
    p.reply(call('run_shell_command', { command: 'touch a' }));
    await p.run([flag, 'Go.']);
    expect('a' in p.pending()).toBe(isConfined);
  });

  test('is refused where an administrator forbids it', async () => {
    const p = await makeProject({ '../etc/settings.json': { admin: { secureModeEnabled: true } } });
    const { stderr } = await p.run(['--approval-mode', approvalMode, '-p', 'Go.']);
    expect(stderr).toContain('confined is turned off by admin.secureModeEnabled');
  });

  test("leaves a custom command's own shell commands as they were", async () => {
    const files = { '~/.gemini/commands/pr.toml': 'prompt = "!{printenv MY_TOKEN}"' };
    const p = await makeProject(files, { env: { MY_TOKEN: 'hush' } });
    await expect(p.session({ approvalMode }).send('/pr')).rejects.toThrow(
      "needs the user's approval",
    );
    await p.session({ approvalMode, approve: () => true }).send('/pr');
    expect(p.told()).toContain('hush');
  });

  test.each([
    ['does not work', 'echo "no way" >&2; exit 1', 'bubblewrap does not work here (no way)'],
    ['leaves the network open', 'shift; exec /usr/bin/bwrap "$@"', 'a command could reach a port'],
    [
      'has no overlays, and covers no socket',
      `for word; do shift; case $word in --*overlay*) exit 1;; */socket) word=/run/elsewhere; esac; set -- "$@" "$word"; done; exec /usr/bin/bwrap "$@"`,
      'a command could reach a socket',
    ],
    [
      'AppArmor holds back',
      'echo "bwrap: loopback: Failed RTM_NEWADDR: Operation not permitted" >&2; exit 1',
      'sudo apparmor_parser -r /etc/apparmor.d/bwrap-userns-restrict',
    ],
  ])('is not assumed of a bubblewrap that %s', async (_, script, reason) => {
    const p = await makeProject({ '../bin/bwrap': `#!/bin/sh\n${script}` });
    fs.chmodSync(p.path('../bin/bwrap'), 0o755);
    p.env.PATH = `${p.base}/bin:${p.env.PATH}`;
    const session = p.session({ approvalMode });
    p.reply(call('run_shell_command', { command: 'touch a' }));
    expect(await shown(session, 'Go.')).toContain(reason);
    expect(p.results()[0].error).toContain("needs the user's approval");
    expect((await p.run(['doctor'])).stdout).toContain(reason);
  });
});

test('docs/confinement.md lists every usual secret', () => {
  const listed = fs.readFileSync('docs/confinement.md', 'utf8');
  const rows = [...listed.matchAll(/^\| `(\S+)\/` +\|(.*)/gm)];
  const paths = rows.flatMap(([, folder, names]) =>
    [...names.matchAll(/`(\S+)`/g)].map(([, name]) => `${folder}/${name}`),
  );
  expect(paths).toEqual(expect.arrayContaining(USUAL_SECRETS));
});
