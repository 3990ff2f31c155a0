import { dirname, join, relative } from 'node:path';
import picomatch from 'picomatch/posix.js';
import type { Content } from '../base/disk.ts';
import { ancestors, isInside } from '../base/paths.ts';
import { decode, encode, type Encoding, UTF8 } from '../base/encoding.ts';
import { type Endings, withEndings } from './text/format.ts';

/** What the rules that match a file set, in lower case. */
type Properties = Record<string, string | undefined>;
type ReadLines = (file: string) => string[];

const ENDINGS: Record<string, Exclude<Endings, 'mixed'>> = { lf: 'LF', crlf: 'CRLF', cr: 'CR' };

/** The two formats mean different things by some names, since git's come from iconv. */
const EDITOR_CHARSETS: Record<string, Encoding> = {
  'utf-8-bom': { charset: 'utf-8', bom: true },
  'utf-16le': { charset: 'utf-16le', bom: true },
  'utf-16be': { charset: 'utf-16be', bom: true },
  latin1: { charset: 'latin1', bom: false },
};
const GIT_CHARSETS: Record<string, Encoding> = {
  'utf-16': { charset: 'utf-16le', bom: true },
  'utf-16le-bom': { charset: 'utf-16le', bom: true },
  'utf-16be-bom': { charset: 'utf-16be', bom: true },
};

/**
 * The bytes of a new file with `text`, as the project's `.gitattributes`
 * and `.editorconfig` want them. Where they disagree, git wins.
 */
export function encodeNewFile(
  root: string,
  path: string,
  text: string,
  read: (file: string) => Content,
): { content: Buffer; charset?: string } {
  const readLines: ReadLines = (file) => {
    const bytes = read(file);
    return ((bytes && decode(bytes)?.text) ?? '').split(/[\r\n]+/).map((line) => line.trim());
  };
  const git = readGitAttributes(root, path, readLines);
  const editor = readEditorConfig(path, readLines);
  const isBinary = git.text === 'unset' || git.binary === 'set';
  const endings = ENDINGS[(!isBinary && git.eol) || ''] ?? ENDINGS[editor.end_of_line ?? ''];
  const named = git['working-tree-encoding']?.replace(/^(un)?set$/, '');
  const encoding = named
    ? (GIT_CHARSETS[named] ?? { charset: named, bom: false })
    : EDITOR_CHARSETS[editor.charset ?? ''];
  const lacksNewline = editor.insert_final_newline === 'true' && /[^\n]$/.test(text);
  const whole = lacksNewline ? `${text}\n` : text;
  const ended = endings ? withEndings(whole.replaceAll('\r\n', '\n'), endings) : whole;
  return { content: encode(ended, encoding ?? UTF8), charset: encoding?.charset };
}

function readGitAttributes(root: string, path: string, readLines: ReadLines): Properties {
  const folders = ancestors(dirname(path)).filter((folder) => isInside(root, folder));
  const sources = folders.toReversed().map((folder) => ({ folder, name: '.gitattributes' }));
  const found: Properties = {};
  for (const { folder, name } of [...sources, { folder: root, name: '.git/info/attributes' }]) {
    for (const line of readLines(join(folder, name))) {
      const [, quoted, bare, rest = ''] = /^(?:"(.+?)"|([^#\s]\S*))\s+(.*)/.exec(line) ?? [];
      const pattern = quoted ?? bare;
      if (!pattern || !matches(pattern, relative(folder, path), { nobrace: true })) continue;
      for (const [, sign, key = '', value] of rest.matchAll(/([-!]?)([\w.-]+)(?:=(\S*))?/g))
        found[key] = sign === '!' ? undefined : sign ? 'unset' : (value?.toLowerCase() ?? 'set');
    }
  }
  return found;
}

function readEditorConfig(path: string, readLines: ReadLines): Properties {
  let found: Properties = {};
  for (const folder of ancestors(dirname(path))) {
    const [preamble, own]: [Properties, Properties] = [{}, {}];
    let section: Properties = preamble;
    for (const line of readLines(join(folder, '.editorconfig'))) {
      // Here `**` crosses folders even in the middle of a name, as in `lib/**.js`.
      const pattern = /^\[(.+)\]$/.exec(line)?.[1]?.replaceAll(/\*\*(?=[^/])/g, '**/*');
      const [, key, value] = /^(\w+)\s*[=:]\s*([\w-]+)/.exec(line.toLowerCase()) ?? [];
      if (pattern) section = matches(pattern, relative(folder, path)) ? own : {};
      else if (key) section[key] = value;
    }
    found = { ...own, ...found };
    if (preamble.root === 'true') break;
  }
  return found;
}

/** In both formats, a pattern without a slash matches a name in any folder. */
function matches(pattern: string, name: string, options: { nobrace?: boolean } = {}): boolean {
  const glob = pattern.includes('/') ? pattern.replace(/^\/(?=.)/, '') : `**/${pattern}`;
  return picomatch(glob, { dot: true, nonegate: true, noextglob: true, ...options })(name);
}
