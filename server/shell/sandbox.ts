import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { Failure } from '../../base/errors.ts';
import type { Environment } from '../../base/paths.ts';
import type { Config } from '../config/config.ts';
import { resolveUserPath } from '../config/locations.ts';
import { splitWords } from './quote.ts';

const DEFAULT_IMAGE = 'node:22-bookworm';

export interface Sandbox {
  program: string;
  image: string;
  network: boolean;
  /** Folders outside the preview that commands may write to. */
  writable: string[];
  /** Further arguments for a container. */
  flags: string[];
}

interface SandboxRun {
  /** Folders to show, writable, at their targets. */
  mounts: { source: string; target: string }[];
  /** The name of its container. */
  name: string;
  terminal?: boolean;
}

/** The sandbox that is asked for, if any. Only the system's settings outrank the variable. */
export function chooseSandbox({
  settings,
  env,
  enforced,
  locations,
  project,
}: Config): Sandbox | undefined {
  const { sandbox: setting, sandboxAllowedPaths = [], sandboxNetworkAccess } = settings.tools ?? {};
  const detail = typeof setting === 'object' ? setting : {};
  const fromSettings =
    typeof setting === 'object' ? setting.enabled !== false && (setting.command ?? true) : setting;
  const wish = String(
    (enforced.tools?.sandbox ? undefined : env.GEMINI_SANDBOX) ||
      fromSettings ||
      settings.security?.toolSandboxing ||
      '',
  ).toLowerCase();
  const isOff = ['', 'false', '0'].includes(wish);
  if (isOff && !enforced.security?.toolSandboxing) return undefined;
  const asked = isOff ? 'true' : wish;
  const native = process.platform === 'linux' ? 'bwrap' : 'docker';
  const mounts = (env.SANDBOX_MOUNTS ?? '')
    .split(',')
    .map((mount) => mount.trim())
    .filter(Boolean);
  return {
    program: ['true', '1'].includes(asked) ? native : asked.replace('bubblewrap', 'bwrap'),
    image: env.GEMINI_SANDBOX_IMAGE || detail.image || DEFAULT_IMAGE,
    network: detail.networkAccess ?? sandboxNetworkAccess ?? false,
    writable: [...(detail.allowedPaths ?? []), ...sandboxAllowedPaths].map((path) =>
      resolveUserPath(path, project.cwd, locations.home),
    ),
    flags: [
      ...splitWords(env.SANDBOX_FLAGS ?? ''),
      ...mounts.flatMap((mount) => {
        const [from, to = from, mode = 'ro'] = mount.split(':');
        return ['-v', `${from}:${to}:${mode}`];
      }),
    ],
  };
}

export function isContainer(sandbox?: Sandbox): boolean {
  return sandbox !== undefined && sandbox.program !== 'bwrap';
}

/** Throws unless the sandbox can be used. */
export function checkSandbox({ program }: Sandbox, env: Environment): void {
  const refuse = (why: string): never => {
    throw new Failure(
      `tools.sandbox asks for ${program}, ${why}. No command runs without it.`,
      'sandbox',
    );
  };
  if (!['bwrap', 'docker', 'podman'].includes(program))
    refuse('and gemini-emacs has only bwrap, docker and podman');
  const probe = program === 'bwrap' ? ['--ro-bind', '/', '/', '--unshare-pid', 'true'] : ['info'];
  const { error, status, stderr } = spawnSync(program, probe, {
    env,
    encoding: 'utf8',
    timeout: 30_000,
  });
  if (error) refuse('which is not installed');
  if (status !== 0) refuse(`which does not work here (${stderr.trim().split('\n')[0]})`);
}

/** A command that runs its arguments in the sandbox. */
export function sandboxLauncher(
  { program, image, network, flags }: Sandbox,
  { mounts, name, terminal }: SandboxRun,
): string[] {
  if (program === 'bwrap') {
    return [
      ...'bwrap --ro-bind / / --dev /dev --proc /proc --unshare-pid --unshare-ipc --cap-drop ALL'.split(
        ' ',
      ),
      // The sockets of Emacs, D-Bus and Docker are here, and each is a way out.
      ...(network ? ['/run/user'] : ['/run'])
        .filter(existsSync)
        .flatMap((path) => ['--tmpfs', path]),
      ...(network ? [] : ['--unshare-net']),
      ...mounts.flatMap(({ source, target }) => ['--bind-try', source, target]),
      '--',
    ];
  }
  const field = (key: string, value: string): string => `"${key}=${value.replaceAll('"', '""')}"`;
  return [
    program,
    'run',
    '--rm',
    terminal ? '-it' : '-i',
    '--name',
    name,
    '--entrypoint',
    '',
    ...(network ? [] : ['--network', 'none']),
    // Podman maps the container's root to the user by itself.
    ...(program === 'docker' ? ['--user', `${process.getuid?.()}:${process.getgid?.()}`] : []),
    ...mounts.flatMap(({ source, target }) => [
      '--mount',
      `type=bind,${field('source', source)},${field('target', target)}`,
    ]),
    ...flags,
    image,
  ];
}

/** A container outlives a client that is killed. */
export function removeContainer({ program }: Sandbox, name: string, env: Environment): void {
  spawnSync(program, ['kill', name], { env, stdio: 'ignore', timeout: 30_000 });
}
