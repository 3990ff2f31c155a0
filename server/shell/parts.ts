import { basename } from 'node:path';
import { type Command, parse, type SyntaxNode } from 'unbash';
import { LIMITS } from '../../base/limits.ts';
import { isKnownCheck, oneOf } from './runners.ts';

/**
 * What a part does: `look` only reads, `edit` is a file utility, `install` a package manager, and
 * `check` a known runner of tests, builds or linters. Anything else is a `program`, or with `&`,
 * `background`.
 */
type Role = 'look' | 'edit' | 'install' | 'check' | 'program' | 'background';

/** One simple command of a command line. */
export interface Part {
  role: Role;
  /** Its whole text, without wrappers such as `time`. The same check always has the same name. */
  name: string;
  /** Its arguments, and the files that its output is redirected to. */
  words: string[];
  /** Set for a part in a subshell, which a trace of the line does not show. */
  isInSubshell?: boolean;
  /** Set if an inner shell can succeed although this part fails, as in `(make; echo)`. */
  canFailUnseen?: boolean;
}

/** Where in a command line a node is. */
interface Place extends Pick<Part, 'isInSubshell' | 'canFailUnseen'> {
  /** How many `sh -c` it is inside. */
  depth: number;
  /** Whether it runs in a subshell, a command substitution or `sh -c`. */
  isInner: boolean;
}

const LOOKS = oneOf(
  'ls ll cat bat head tail less more [ef]?grep rg ag ack fd tree stat file du df wc nl tac od xxd hexdump strings ' +
    'sort uniq cut tr column awk jq yq diff cmp comm (md5|sha\\d*)sum basename dirname realpath readlink ' +
    'echo printf pwd cd pushd popd which type whereis whoami id uname hostname date nproc printenv ps pgrep lsof ' +
    'export unset set shopt alias declare local read source \\. trap true : sleep wait kill pkill jobs seq yes ' +
    'test \\[ man clear break continue',
);
const EDITS = oneOf(
  'sed cp mv rm rmdir mkdir touch ln chmod chown tee patch truncate dd install rsync ed git ' +
    'tar zip unzip g(un)?zip wget dos2unix unix2dos iconv mktemp',
);
const FORMATTERS = oneOf(
  'prettier black isort gofmt goimports rustfmt clang-format autopep8 shfmt',
);
const INSTALLERS = oneOf('npm pnpm yarn bun pip3? uv poetry pipenv conda bundle gem composer');
const WRAPPERS = oneOf(
  'sudo env command builtin exec nohup nice time timeout stdbuf xargs npx bunx uvx',
);
const LAUNCHERS = /^((uv|poetry|pipenv) run|(bundle|npm|pnpm|yarn|cask) exec)$/;

/** The nodes that can succeed although one of their commands has failed. */
const MASKING = oneOf('Script CompoundList Pipeline If Elif For ArithmeticFor While Select Case');

/** The parts of a command line, or undefined if it cannot be parsed. */
export function findParts(source: string, depth: number = 0): Part[] | undefined {
  if (depth > LIMITS.commandDepth) return undefined;
  try {
    const script = parse(source);
    // The tree is lazy: serializing it is what makes every node exist.
    const tree = JSON.parse(JSON.stringify(script)) as SyntaxNode;
    return script.errors?.length ? undefined : collect(tree, { depth, isInner: depth > 0 });
  } catch {
    return undefined;
  }
}

function collect(node: SyntaxNode, place: Place): Part[] {
  if (node.type === 'Function') return [];
  if (node.type === 'Statement' && node.background) {
    return collect(node.command, place).map((part) => ({ ...part, role: 'background' }));
  }
  if (node.type === 'Command') {
    // The status of `output=$(make test)` is that of what it runs.
    const parts = node.name
      ? describeCommand(node, place.depth)
      : node.prefix.flatMap((part) => collect(part, { depth: place.depth, isInner: true }));
    const { isInSubshell, canFailUnseen } = place;
    return parts.map((part) => ({
      ...part,
      isInSubshell,
      canFailUnseen: canFailUnseen || part.canFailUnseen,
    }));
  }
  const children = Object.values(node)
    .flat()
    .filter((child): child is SyntaxNode => typeof child === 'object' && child !== null);
  const failsWithAny =
    !MASKING.test(node.type) && !(node.type === 'AndOr' && node.operators.includes('||'));
  const failsWithLast = /^(Script|CompoundList|Pipeline)$/.test(node.type);
  return children.flatMap((child, i) => {
    const forks =
      child.type === 'Subshell' || (node.type === 'Pipeline' && child.type !== 'Command');
    const failsWithChild = failsWithAny || (failsWithLast && i === children.length - 1);
    return collect(child, {
      depth: place.depth,
      isInner: place.isInner || forks,
      isInSubshell: place.isInSubshell || forks,
      canFailUnseen: place.canFailUnseen || (place.isInner && !failsWithChild),
    });
  });
}

function describeCommand({ prefix, name, suffix }: Command, depth: number): Part[] {
  const nodes = [...prefix, name, ...suffix];
  const given = nodes.flatMap((node) =>
    node?.type === 'Word' ? node.value : node?.type === 'Assignment' ? node.text : [],
  );
  const redirected = (operator: RegExp): string[] =>
    nodes.flatMap((node) =>
      node?.type === 'Redirect' && operator.test(node.operator) ? (node.target?.value ?? []) : [],
    );
  const targets = redirected(/>[>|]?$/).filter((path) => !path.startsWith('/dev/'));
  const documents = nodes.flatMap((node) =>
    node?.type === 'HereDoc'
      ? node.body.text
      : node?.type === 'HereString'
        ? (node.target?.text ?? [])
        : [],
  );
  const words = unwrap(['env', ...given]);
  const variables = given
    .slice(0, given.length - words.length)
    .filter((word) => /^\w+=/.test(word));
  const [program = '', ...args] = words;
  const code = args[args.findIndex((arg) => /^-\w*c$/.test(arg)) + 1 || args.length];
  const inner = /^(ba|z|da)?sh$/.test(basename(program)) && code && findParts(code, depth + 1);
  if (inner) return inner;
  const role = findRole(basename(program), args);
  return [
    {
      role: role === 'look' && targets.length > 0 ? 'edit' : role,
      name: [...variables, ...words, ...redirected(/^<$/), ...documents].join(' '),
      words: [...args, ...targets],
    },
  ];
}

/** The command that `time`, `env` or `find -exec` runs. */
function unwrap([program = '', ...args]: string[]): string[] {
  const exec = args.findIndex((arg) => /^-exec(dir)?$/.test(arg));
  if (program === 'find' && exec >= 0) return unwrap(args.slice(exec + 1));
  if (LAUNCHERS.test(`${program} ${args[0] ?? ''}`)) return unwrap(['env', ...args.slice(1)]);
  if (!WRAPPERS.test(program)) return [program, ...args];
  if (program === 'command' && /^-[vV]$/.test(args[0] ?? '')) return ['which', ...args];
  const start = args.findIndex((arg) => !/^(-|[\d.]+[smh]?$|\w+=|\{\}$)/.test(arg));
  return start < 0 ? [''] : unwrap(args.slice(start));
}

function findRole(program: string, args: string[]): Role {
  const has = (pattern: RegExp): boolean => args.some((arg) => pattern.test(arg));
  const [verb = '', next = ''] = args;
  if (!program || LOOKS.test(program) || has(/^--(version|help)$/)) return 'look';
  if (args.length === 1 && /^(-V|-version|version)$/.test(verb)) return 'look';
  if (verb === '-v' && /^(node|ruby|perl|php|gcc|clang|lua|tsc|make)$/.test(program)) return 'look';
  if (program === 'exit') return /^[1-9]/.test(verb) ? 'program' : 'look';
  if (program === 'find') return has(/^-delete$/) ? 'edit' : 'look';
  if (EDITS.test(program) || (program === 'perl' && has(/^-\w*i/))) return 'edit';
  if (program.startsWith('python') && verb === '-m') return findRole(next, args.slice(2));
  if (program.startsWith('python') && verb.endsWith('manage.py'))
    return findRole('manage.py', args.slice(1));
  if (program === 'venv' || program === 'virtualenv') return 'install';
  if (INSTALLERS.test(program)) {
    const action = verb === 'pip' ? next : verb;
    if (/^(|i|ci|install|add|remove|uninstall|update|upgrade|sync|venv)$/.test(action))
      return 'install';
    if (/^(ls|list|show|view|info|freeze|outdated|why|-v)$/.test(action)) return 'look';
  }
  const formats = FORMATTERS.test(program) || /^(fmt|format)$/.test(verb === 'run' ? next : verb);
  if (formats) return has(/^--(check|dry-run)$/) ? 'check' : 'edit';
  return isKnownCheck(program, args) ? 'check' : 'program';
}
