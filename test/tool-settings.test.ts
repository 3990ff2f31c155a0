import * as fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { decode } from '../base/encoding.ts';
import { childEnvironment, confinedEnvironment } from '../server/config/secrets.ts';
import { cleanSettings, TOOL_SETTINGS } from '../server/shell/confine/tool-settings.ts';
import { can } from './support/machine.ts';
import { describeEachJail } from './support/preview.ts';
import { makeProject, SAVED_AS, shown, temporaryFolder } from './support/project.ts';
import { call } from './support/fake-gemini.ts';

/** Each file as people write it, and as commands should get it. */
const FILES = {
  '~/.npmrc': [
    `; old: hush\nregistry=https://ann:hush@npm.example/\n@private:registry = https://auth.example/\n//npm.example/:_authToken=hush\n_auth=hush\n_password = "hush"\nhttps-proxy=http://proxy:1\nsave-exact=true\n`,
    'registry=https://npm.example/\n@private:registry = https://auth.example/\nsave-exact=true\n',
  ],
  '~/.yarnrc': [
    '"@a:registry" "https://hush@npm.example/"\n"//npm.example/:_authToken" "hush"\n',
    '"@a:registry" "https://npm.example/"\n',
  ],
  '~/.yarnrc.yml': [
    'npmScopes:\n  private:\n    npmRegistryServer: https://npm.example\n    npmAuthToken: >\n      hush\nnpmAuthIdent: ann:hush\nhttpsProxy: http://proxy:1\n',
    'npmScopes:\n  private:\n    npmRegistryServer: https://npm.example\n',
  ],
  '~/.pip/pip.conf': [
    '[global]\nindex-url: https://ann:hu@sh@pypi.example/simple\nextra-index-url =\n  https://hush@private.example/?token=hush\nproxy = ann:hush@proxy:1\n',
    '[global]\nindex-url: https://pypi.example/simple\nextra-index-url =\n  https://private.example/\n',
  ],
  '~/.cargo/config.toml': [
    '[source.crates-io]\nreplace-with = "private"\n[registries]\nprivate = { index = "sparse+https://ann:hush@crates.example/", token = "hush" }\n',
    '[source.crates-io]\nreplace-with = "private"\n\n[registries.private]\nindex = "sparse+https://crates.example/"\n',
  ],
  '~/.m2/settings.xml': [
    '<settings><!-- hush --><servers>\n<server><password>hush</password></server></servers><proxies><proxy>hush</proxy></proxies><mirrors><mirror><url>https://ann:hush@maven.example/</url></mirror></mirrors><properties><gpg.passphrase>hush</gpg.passphrase><sonar.token><![CDATA[hush]]></sonar.token></properties></settings>\n',
    '<settings><mirrors><mirror><url>https://maven.example/</url></mirror></mirrors><properties></properties></settings>\n',
  ],
  '~/.gradle/gradle.properties': [
    'mirror=https\\://maven.example/\nnexus=hush\nsigning.password=hu\\\n  sh\nsystemProp.https.proxyHost=proxy\norg.gradle.jvmargs=-Xmx2g -Dx.password=hush\n',
    'mirror=https://maven.example/\norg.gradle.jvmargs=-Xmx2g \n',
  ],
  '~/.config/go/env': [
    'GOPROXY=https://ann:hush@go.example,direct\nGOPRIVATE=example.com\nGOAUTH=echo hush\n',
    'GOPROXY=https://go.example,direct\nGOPRIVATE=example.com\n',
  ],
  '~/.gitconfig': [
    '[user]\n\tname = Ann\n[url "https://hush@git.example/"]\n\tinsteadOf = ssh://git@git.example/\n[http]\n\textraHeader = X: hush\n[credential]\n\thelper = "!echo password=hush"\n[github] token = hush\n[core]\n\tbare\n',
    '[user]\n\tname = Ann\n[url "https://git.example/"]\n\tinsteadOf = ssh://git@git.example/\n[http]\n[credential]\n[github]\n[core]\n\tbare\n',
  ],
};

test.each(Object.entries(FILES))(
  '%s keeps its registries, however it is saved',
  async (usual, [text, clean]) => {
    const path = `${temporaryFolder()}/file`;
    for (const save of Object.values(SAVED_AS)) {
      fs.writeFileSync(path, save(text));
      expect(decode(await cleanSettings(path, usual)).text.replaceAll('\r', '')).toBe(clean);
    }
  },
);

test('settings that cannot be understood are not shown at all', async () => {
  const path = `${temporaryFolder()}/file`;
  fs.writeFileSync(path, 'token = "hush');
  expect(await cleanSettings(path, '~/.cargo/config.toml')).toBeNull();
});

const GIT = {
  GIT_CONFIG_COUNT: '3',
  GIT_CONFIG_KEY_0: 'http.https://git.example/.extraHeader',
  GIT_CONFIG_VALUE_0: 'Authorization: Bearer hush',
  GIT_CONFIG_KEY_1: 'core.quotePath',
  GIT_CONFIG_VALUE_1: 'false',
  GIT_CONFIG_KEY_2: 'url.https://hush@git.example/.insteadOf',
  GIT_CONFIG_VALUE_2: 'https://ann:hush@other.example/',
};

test('variables keep their registries, and git its settings, less the logins', () => {
  const kept = { PWD: '/a', GOPRIVATE: 'example.com', SSH_URL: 'ssh://git@git.example/' };
  expect(
    confinedEnvironment({
      ...GIT,
      ...kept,
      GIT_CONFIG_PARAMETERS: "'http.extraheader'='X: hush'",
      PIP_INDEX_URL: 'https://hush@pypi.example/',
      CARGO_REGISTRIES_PRIVATE_INDEX: 'sparse+https://crates.example/',
      CARGO_REGISTRIES_PRIVATE_TOKEN: 'hush',
      ftp_proxy: 'ann:hu/sh@proxy:1',
      MAVEN_OPTS: '-Xmx1g -Dhttps.proxyPassword=hush',
    }),
  ).toEqual({
    ...kept,
    GIT_CONFIG_COUNT: '2',
    GIT_CONFIG_KEY_0: 'core.quotePath',
    GIT_CONFIG_VALUE_0: 'false',
    GIT_CONFIG_KEY_1: 'url.https://git.example/.insteadOf',
    GIT_CONFIG_VALUE_1: 'https://other.example/',
    PIP_INDEX_URL: 'https://pypi.example/',
    CARGO_REGISTRIES_PRIVATE_INDEX: 'sparse+https://crates.example/',
    ftp_proxy: 'proxy:1',
    MAVEN_OPTS: '-Xmx1g ',
  });
  expect(childEnvironment(GIT)).toEqual(GIT);
  expect(childEnvironment(GIT, { blocked: ['GIT_CONFIG_VALUE_0'] }).GIT_CONFIG_COUNT).toBe('2');
});

describeEachJail(
  ({ start }) =>
    test('npm and git find their settings, and no token', async () => {
      const prepare = ({ write, path }) => {
        for (const [name, [text]] of Object.entries(FILES))
          if (name !== '~/.gitconfig') write(name.replace('.npmrc', 'dotfiles/npmrc'), text);
        fs.symlinkSync('dotfiles/npmrc', path('~/.npmrc'));
        write('.npmrc', '@own:registry=https://own.example/\n//own.example/:_authToken=hush\n');
      };
      const env = { ...GIT, PIP_INDEX_URL: 'https://ann:hush@pypi.example/' };
      const { p, out } = await start({}, { prepare, env });
      const look = `npm config get @private:registry @own:registry; git config core.quotePath; echo $PIP_INDEX_URL`;
      expect(await out(`${look}; env | grep 'hus[h]'; grep -rs 'hus[h]' ~ .`)).toBe(
        '@private:registry=https://auth.example/\n@own:registry=https://own.example/\nfalse\nhttps://pypi.example/',
      );
      expect(p.pending()).toEqual({});
    }),
  { isQuick: true },
);

describe.runIf(can('jail'))('the user is told how to allow a secret', () => {
  test.each([
    ['cat .env', /\/\.env is hidden.*add ".*\/\.env" to geminiEmacs\.confinement\.readable/],
    ['echo "KeyError: DB_URL"; false', /\.env, which sets DB_URL, is hidden/],
    ['echo "$0: set MY_TOKEN"; false', /MY_TOKEN is withheld.*environmentVariableRedaction/],
    ['echo "npm error code E401"; false', /the login in .*\/\.npmrc is hidden/],
    ['echo DB_URL MY_TOKEN E401', /^$/],
    ['echo "1 test failed"; false', /^$/],
  ])('after %s', async (command, told) => {
    const files = { '.env': 'DB_URL=hush', '~/.npmrc': FILES['~/.npmrc'][0] };
    const p = await makeProject(files, { env: { MY_TOKEN: 'hush' } });
    p.reply(call('run_shell_command', { command }));
    const text = await shown(p.session({ approvalMode: 'confined' }), 'Go.');
    expect(text).toMatch(told);
    expect(text).not.toContain('hush');
  });

  test('but a log in our state is for the file tools, which a folder of the same name is not', async () => {
    const settings = { geminiEmacs: { confinement: { hidden: ['~/gemini-emacs'] } } };
    const p = await makeProject({ '~/gemini-emacs/a.log': '' }, { settings });
    const { sh } = p.tools({ approvalMode: 'confined' });
    const ours = await sh(`cat ${p.workspace().project.state}/output/a.log`);
    expect(ours).toContain('Use read_file');
    expect(ours).not.toContain('confinement.readable');
    const users = await sh(`cat ${p.path('~/gemini-emacs/a.log')}`);
    expect(users).not.toContain('Use read_file');
    expect(users).toContain('confinement.readable');
  });
});

test('docs/confinement.md names each file of settings', () => {
  const page = fs.readFileSync('docs/confinement.md', 'utf8');
  const usual = Object.keys(TOOL_SETTINGS).filter((path) => !path.startsWith('~/Library'));
  expect(usual.filter((path) => !page.includes(`\`${path}\``))).toEqual([]);
});
