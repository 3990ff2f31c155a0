// Where tools keep what they download. This matters only where no overlay can take their writes.
import { existsSync } from 'node:fs';
import { isAbsolute, join } from 'node:path';
import { tryTo } from '../../../base/errors.ts';
import { type Environment, realPath } from '../../../base/paths.ts';
import type { Project } from '../../../base/project.ts';
import type { CacheUse } from './jail.ts';

/** Variables that move a tool's folder, each with the path that stands for it in the lists below. */
const FOLDER_VARIABLES: Record<string, string | undefined> = {
  XDG_CACHE_HOME: '~/.cache',
  XDG_DATA_HOME: '~/.local/share',
  CARGO_HOME: '~/.cargo',
  CARGO_TARGET_DIR: '~/.cache/target',
  RUSTUP_HOME: '~/.rustup',
  GOPATH: '~/go',
  GOMODCACHE: '~/go/pkg/mod',
  GOCACHE: '~/.cache/go-build',
  npm_config_cache: '~/.npm',
  YARN_CACHE_FOLDER: '~/.cache/yarn',
  GRADLE_USER_HOME: '~/.gradle',
  CCACHE_DIR: '~/.cache/ccache',
  VIRTUAL_ENV: '~/.virtualenv',
  CONDA_PREFIX: undefined,
};

/** Each is copied for a project that has one of the files, and is empty for any other. */
const COPIED: [files: string, caches: string][] = [
  ['Cargo.toml', '~/.cargo/registry ~/.cargo/git'],
  ['go.mod go.work', '~/go/pkg/mod ~/go/pkg/sumdb'],
  ['pom.xml deps.edn project.clj', '~/.m2/repository ~/.m2/wrapper'],
  ['build.gradle build.gradle.kts settings.gradle settings.gradle.kts', '~/.gradle'],
  ['yarn.lock', '~/.yarn/berry'],
  ['.', '~/.virtualenv'],
];
/** These always start empty. */
const EMPTY = `~/.cache ~/.npm ~/.local/state ~/.local/share/pnpm/store ~/.bun/install/cache
  ~/.cargo/.package-cache ~/.cargo/.package-cache-mutate ~/.cargo/.global-cache ~/.rustup/tmp
  ~/.gradle/daemon ~/.config/go/telemetry ~/.cache/target ~/.cache/go-build ~/.cache/yarn
  ~/.cache/ccache ~/.conda/pkgs ~/.mamba/pkgs
  ~/Library/Caches ~/Library/Logs ~/Library/pnpm/store`;
/** What lies among the caches, but is installed there and only read. */
const INSTALLED =
  'ms-playwright puppeteer Cypress node/corepack pypoetry/virtualenvs huggingface/hub';

/** The folders that the user's variables have moved out of their usual places. */
export function listMovedFolders(env: Environment): { name: string; path: string }[] {
  return Object.keys(FOLDER_VARIABLES).flatMap((name) => {
    const [path = ''] = env[name]?.split(':') ?? [];
    return (isAbsolute(path) && tryTo(() => ({ name, path: realPath(path) }))) || [];
  });
}

/** What a jail does with each cache, by its real path. */
export function planCaches(
  { root, cwd }: Project,
  home: string,
  env: Environment,
): Map<string, CacheUse> {
  const words = (text: string): string[] => text.split(/\s+/);
  const isUsed = (files: string): boolean =>
    words(files).some((name) => existsSync(join(root, name)) || existsSync(join(cwd, name)));
  const uses: [string[], CacheUse][] = [
    [words(EMPTY), 'empty'],
    [words(INSTALLED).flatMap((name) => [`~/.cache/${name}`, `~/Library/Caches/${name}`]), 'real'],
    ...COPIED.map(([files, caches]): [string[], CacheUse] => [
      words(caches),
      isUsed(files) ? 'copied' : 'empty',
    ]),
  ];
  const places = [
    { usual: '~', path: home },
    ...listMovedFolders(env).map(({ name, path }) => ({ usual: FOLDER_VARIABLES[name], path })),
  ];
  const locate = (cache: string): string[] =>
    places.flatMap(({ usual, path }) =>
      usual && `${cache}/`.startsWith(`${usual}/`) ? path + cache.slice(usual.length) : [],
    );
  return new Map(
    uses.flatMap(([caches, use]) => caches.flatMap(locate).map((path) => [path, use] as const)),
  );
}
