import { basename, dirname, join } from 'node:path';
import { listNames, tryLstat } from '../../../base/disk.ts';
import { Failure, tryTo } from '../../../base/errors.ts';
import { isInside, realPath } from '../../../base/paths.ts';
import type { Config } from '../../config/config.ts';
import { resolveUserPath } from '../../config/locations.ts';
import { globTest } from '../../files/finder.ts';
import { SETTINGS_VARIABLES, TOOL_SETTINGS } from './tool-settings.ts';

const under = (folder: string, names: string): string[] =>
  names.split(/\s+/).map((name) => `${folder}/${name}`);

/** Where keys and tokens are usually kept. docs/confinement.md lists the same. */
export const USUAL_SECRETS = [
  ...under('~', '.ssh .gnupg .password-store .authinfo .authinfo.gpg .netrc .git-credentials .pki'),
  ...under(
    '~',
    '.aws .azure .kube .docker .oci .vault-token .terraformrc .terraform.d .s3cfg .boto',
  ),
  ...under('~', '.pypirc .pgpass .my.cnf .cargo/credentials .cargo/credentials.toml'),
  ...under('~', '.gem/credentials .m2/settings-security.xml .cache/huggingface/token'),
  ...under(
    '~',
    '.env .envrc .bashrc .bash_profile .bash_login .bash_aliases .profile .zshrc .zshenv .zprofile .zlogin .*history .Xauthority',
  ),
  ...under('~', '.claude .claude.json .codex .qwen .mozilla .thunderbird'),
  ...under(
    '~/.config',
    'gcloud gh hub glab-cli git/credentials op rclone sops containers/auth.json',
  ),
  ...under(
    '~/.config',
    'pypoetry/auth.toml github-copilot fish/config.fish fish/fish_variables google-chrome chromium',
  ),
  ...under('~/.local/share', 'keyrings kwalletd fish opencode/auth.json uv/credentials'),
  ...(process.platform === 'darwin' ? under('~/Library', 'Keychains Cookies') : []),
  ...under(
    '~/.gemini',
    '.env settings.json oauth_creds.json mcp-oauth-tokens.json tmp extensions/*/.env',
  ),
  ...under('/etc', 'shadow gshadow ssh/ssh_host_*_key ssl/private'),
  ...under('/var/lib', 'docker containers kubelet'),
  ...under('.', '.env .env.* .envrc .gemini/.env'),
];

/** Variables that name a file of keys. */
const KEY_FILE_VARIABLES =
  'GOOGLE_APPLICATION_CREDENTIALS AWS_SHARED_CREDENTIALS_FILE KUBECONFIG GNUPGHOME NETRC PASSWORD_STORE_DIR'.split(
    ' ',
  );

/** What .geminiignore often hides only because it is large, and tests cannot do without. */
const USUALLY_READABLE = [
  'node_modules',
  '.venv',
  'venv',
  '*.lock',
  '*-lock.{json,yaml}',
  'go.sum',
].map((name) => `**/${name}`);

/** What confined commands must not read. The user's settings add to it, and take from it. */
export class Secrets {
  /** Whether the user lets commands read `path`, whatever would hide it. */
  readonly isReadable: (path: string) => boolean;
  readonly #patterns: string[];
  readonly #allowed: string[];
  /** Whether a path from the project's root matches a pattern with `**`, if there is any. */
  readonly isDeeplyHidden?: (name: string) => boolean;

  /** `exempt` are the files and folders of a guest, which only that guest may read. */
  constructor(
    private readonly config: Config,
    exempt: string[] = [],
  ) {
    const { settings, env, project } = config;
    const { hidden = [], readable = [] } = settings.geminiEmacs?.confinement ?? {};
    const named = KEY_FILE_VARIABLES.flatMap((name) => env[name]?.split(':') ?? []).filter(Boolean);
    this.#patterns = [
      ...USUAL_SECRETS.flatMap((usual) => this.#listPlaces(usual)),
      ...named,
      ...hidden.filter((one) => !one.includes('**')),
    ];
    const deep = hidden.filter((one) => one.includes('**'));
    const wrong = [
      ...deep.filter((one) => /^[~/]/.test(one)),
      ...readable.filter((one) => one.includes('**')),
    ];
    if (wrong[0])
      throw new Failure(
        `geminiEmacs.confinement: ${wrong[0]}: ** can only hide files of the project.`,
        'config',
      );
    if (deep.length > 0) this.isDeeplyHidden = globTest(deep.flatMap((one) => [one, `${one}/**`]));
    const allowed = (this.#allowed = this.#findAll([...readable, ...exempt]));
    const isUsual = globTest(USUALLY_READABLE.flatMap((one) => [one, `${one}/**`]));
    this.isReadable = (path) =>
      allowed.some((one) => isInside(one, path)) ||
      (isInside(project.root, path) && isUsual(path.slice(project.root.length + 1)));
  }

  /** The real paths to hide, which need not exist. Our own state is among them, whatever is set. */
  list(): string[] {
    // A folder that holds something readable is hidden entry by entry.
    const split = (path: string): string[] => {
      if (this.isReadable(path)) return [];
      if (!this.#allowed.some((one) => isInside(path, one))) return [path];
      return listNames(path).flatMap((name) => split(join(path, name)));
    };
    const paths = this.#findAll(this.#patterns).flatMap(split);
    return [...new Set([dirname(this.config.project.state), ...paths])];
  }

  /** The existing secrets whose patterns are relative to the project, such as `.env`. */
  listRelative(): string[] {
    const relative = this.#patterns.filter((pattern) => !/^[~/]/.test(pattern));
    return this.#findAll(relative, tryLstat).filter((path) => !this.isReadable(path));
  }

  /** The real paths of the tools' settings, which need not exist, each with its usual place. */
  listToolSettings(): Map<string, string> {
    const places = [
      ...Object.keys(TOOL_SETTINGS).map((usual) => ({ usual, all: this.#listPlaces(usual) })),
      ...Object.entries(SETTINGS_VARIABLES).map(([name, usual]) => ({
        usual,
        all: [this.config.env[name] || []].flat(),
      })),
    ];
    const found = places.flatMap(({ usual, all }) =>
      this.#findAll(all).map((path) => [path, usual] as const),
    );
    const isDevice = (path: string): boolean => path.startsWith('/dev/');
    return new Map(found.filter(([path]) => !this.isReadable(path) && !isDevice(path)));
  }

  /** `usual`, and where the user's variables have moved it. */
  #listPlaces(usual: string): string[] {
    const { env, locations } = this.config;
    const moved = {
      '~/.gemini': locations.user,
      '~/.config': env.XDG_CONFIG_HOME,
      '~/.local/share': env.XDG_DATA_HOME,
      '~/.cargo': env.CARGO_HOME,
      '~/.gradle': env.GRADLE_USER_HOME,
    };
    const elsewhere = Object.entries(moved).flatMap(([from, to]) =>
      to && usual.startsWith(`${from}/`) ? to + usual.slice(from.length) : [],
    );
    return [usual, ...elsewhere];
  }

  #findAll(patterns: string[], isWanted: (path: string) => unknown = Boolean): string[] {
    const { project, env, locations } = this.config;
    const home = env.HOME ?? locations.home;
    const resolved = patterns.flatMap((pattern) =>
      [project.root, project.cwd].map((from) => resolveUserPath(pattern, from, home)),
    );
    const find = (pattern: string): string[] =>
      expand(pattern)
        .filter((path) => isWanted(path))
        .map(realPath);
    // A folder that we cannot read needs no hiding, since commands cannot read it either.
    return [...new Set(resolved)].flatMap((pattern) => tryTo(() => find(pattern)) ?? []);
  }
}

/** The paths that `pattern` names, in which `*` stands for any part of one name. */
function expand(pattern: string): string[] {
  if (!pattern.includes('*')) return [pattern];
  const [folders, name] = [expand(dirname(pattern)), basename(pattern)];
  const matches = globTest([name]);
  return folders.flatMap((folder) =>
    (name.includes('*') ? listNames(folder).filter((one) => matches(one)) : [name]).map((one) =>
      join(folder, one),
    ),
  );
}
