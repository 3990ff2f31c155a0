// macOS cannot be run here. These check what is generated for it, and run the rest on this system.
import * as fs from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { planCaches } from '../server/shell/confine/caches.ts';
import { openSeatbelt } from '../server/shell/confine/seatbelt.ts';
import { findConfinementHints } from '../server/shell/hints.ts';
import { startingState } from '../server/shell/startup.ts';
import { readVariables } from '../server/shell/state.ts';
import { makeProject } from './support/project.ts';

/** Opens the jail, and gives what `sandbox-exec` would get for a command. */
async function open(files, { env = () => ({}), isOnline = false } = {}) {
  const p = await makeProject({ '../jail/copies/0': 'clean', ...files });
  const variables = env(p);
  const launches = [];
  const jail = await openSeatbelt({
    preview: { prefix: p.path('../copy'), trees: [p.root] },
    folder: p.path('../jail'),
    outside: p.path('../outside'),
    scripts: p.path('../scripts'),
    home: p.home,
    env: variables,
    secrets: [p.path('~/.ssh'), p.path('~/.cargo/credentials.toml')],
    copies: new Map([[p.path('~/.m2/settings.xml'), p.path('../jail/copies/0')]]),
    caches: planCaches(p.workspace().project, p.home, variables),
    shared: [],
    isOnline,
    start: async ({ argv }) => (launches.push(argv), { listPids: () => [] }),
  });
  onTestFinished(() => jail.close());
  const readProfile = async () => {
    await jail.start({ argv: ['true'] });
    const argv = launches.at(-1);
    const paths = Object.fromEntries(argv.map((word) => word.split('=')));
    return argv.at(-2).replaceAll(/\(subpath \(param "(\w+)"\)\)/g, (_, name) => paths[name]);
  };
  return { p, jail, readProfile };
}

test('the profile allows sockets in its own folders, and shows no other process', async () => {
  const { p, jail, readProfile } = await open();
  const profile = await readProfile();
  expect(profile.match(/\(/g)).toHaveLength(profile.match(/\)/g).length);
  const own = `${p.base}/copy ${p.base}/outside ${jail.env.TMPDIR} ${p.base}/scripts`;
  for (const rule of [
    '(allow system-socket (socket-domain AF_UNIX))',
    `(allow file-read-data file-write* network-bind network-outbound ${own})`,
    `(deny file-read-data ${p.home}/.ssh `,
    `${p.home}/.m2/settings.xml ${p.root})`,
    '(deny process-info* process-info-pidinfo)\n(allow signal process-info* process-info-pidinfo (target same-sandbox))',
    '"com.apple.bsd.dirhelper" "com.apple.FSEvents"',
  ])
    expect(profile).toContain(rule);
  expect(profile).not.toMatch(/sysctl-read(?! \(sysctl-name)|kern\.proc|"kern\."|remote/);
});

test('it opens the port of the proxy and those that are allowed, or else the whole network', async () => {
  const { jail, readProfile } = await open();
  const port = await jail.listen(() => {});
  await jail.openPorts({ allowed: [5432], others: [6379] });
  expect((await readProfile()).match(/\(remote [^)]*\)/g)).toEqual(
    [port, 5432].map((one) => `(remote tcp "localhost:${one}")`),
  );
  expect(await (await open({}, { isOnline: true })).readProfile()).toContain('(remote ip)');
});

test('tools are led to a short temporary folder, and to copies of their caches', async () => {
  const caches = ['~/.m2/repository/a', '~/.gradle/caches/a', '~/.yarn/berry/a', '../cargo/git/a'];
  const manifests = ['pom.xml', 'build.gradle', 'yarn.lock', 'Cargo.toml'];
  const others = ['~/notes', '~/.ssh/id', '~/.m2/settings.xml', '~/.cargo/credentials.toml'];
  const files = [...caches, ...manifests, ...others].map((name) => [name, 'real']);
  const env = ({ path }) => ({ CARGO_HOME: path('../cargo'), GOPATH: path('~/work') });
  const { p, jail } = await open(Object.fromEntries(files), { env });
  const { HOME, TMPDIR, CARGO_HOME, GOPATH, xcrun_db, JAVA_TOOL_OPTIONS } = jail.env;
  expect(TMPDIR.length).toBeLessThan(30);
  expect([GOPATH, xcrun_db]).toEqual([`${HOME}/work`, `${TMPDIR}/xcrun_db`]);
  expect(JAVA_TOOL_OPTIONS).toBe(`"-Duser.home=${HOME}" "-Djava.io.tmpdir=${TMPDIR}"`);
  for (const cache of caches) {
    const own = cache.replace('~', HOME).replace('../cargo', CARGO_HOME);
    fs.appendFileSync(own, ', changed');
    expect([fs.readFileSync(own, 'utf8'), p.read(cache)]).toEqual(['real, changed', 'real']);
  }
  const read = (name) => fs.existsSync(name) && fs.readFileSync(name, 'utf8');
  expect(others.map((name) => read(name.replace('~', HOME)))).toEqual([
    'real',
    false,
    'clean',
    false,
  ]);
});

test.each([
  ['Error: listen EPERM: operation not permitted 127.0.0.1:3000', 'cannot start a server'],
  ['Error: listen EPERM: operation not permitted /var/run/a.pipe', 'a socket only in the project'],
  ['touch: /opt/a: Operation not permitted', 'can write only to the project'],
])('the denial "%s" is explained', (output, hint) => {
  expect(findConfinementHints(output, { hidden: () => [], platform: 'darwin' })).toEqual([
    expect.stringContaining(hint),
  ]);
});

test.each([
  ['bash', '~/.bash_profile'],
  ['zsh', '~/.zprofile'],
])("the PATH comes from %s's profile", async (shell, profile) => {
  const p = await makeProject({ [profile]: 'export PATH=/opt/homebrew/bin:$PATH' });
  const env = { HOME: p.home, SHELL: `/bin/${shell}`, PATH: '/usr/bin:/bin' };
  const readPath = async (platform) =>
    readVariables(await startingState(env, p.base, platform)).PATH;
  expect(await readPath('darwin')).toMatch(/^\/opt\/homebrew\/bin:/);
  expect(await readPath('linux')).toBe(env.PATH);
});
