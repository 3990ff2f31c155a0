import { basename } from 'node:path';
import { type Command, parse, type SyntaxNode } from 'unbash';
import { LIMITS } from '../../base/limits.ts';

/**
 * What a step is for. A program that we do not know is taken to check the project, unless it is
 * only started, in the background.
 */
export type Role = 'look' | 'edit' | 'install' | 'check' | 'start';

/** One simple command of a command line. */
export interface Step {
  role: Role;
  /** Its words, without wrappers and redirections. The same check always has the same name. */
  name: string;
  /** The files that it names, those that it is redirected to included. */
  words: string[];
  /** Set for a step in a subshell or a shell of its own, which a trace of the line does not show. */
  isNested?: boolean;
  /** Set for a nested step whose failure might not fail what it is nested in. */
  isMasked?: boolean;
}

const named = (names: string): RegExp => new RegExp(`^(${names.replaceAll(' ', '|')})$`);

const LOOKS = named(
  'ls ll cat bat head tail less more [ef]?grep rg ag ack fd tree stat file du df wc nl tac od xxd hexdump strings ' +
    'sort uniq cut tr column awk jq yq diff cmp comm (md5|sha\\d*)sum basename dirname realpath readlink ' +
    'echo printf pwd cd pushd popd which type whereis whoami id uname hostname date nproc printenv ps pgrep lsof ' +
    'export unset set shopt alias declare local read source \\. trap true : sleep wait kill pkill jobs seq yes ' +
    'test \\[ man clear break continue',
);
const EDITS = named(
  'sed cp mv rm rmdir mkdir touch ln chmod chown tee patch truncate dd install rsync ed git ' +
    'tar zip unzip g(un)?zip wget dos2unix unix2dos iconv mktemp',
);
const FORMATTERS = named(
  'prettier black isort gofmt goimports rustfmt clang-format autopep8 shfmt',
);
const INSTALLERS = named('npm pnpm yarn bun pip3? uv poetry pipenv conda bundle gem composer');
const WRAPPERS = named('sudo env command builtin exec nohup nice time timeout stdbuf xargs npx');

/** The steps of a command line, or undefined if it cannot be parsed. */
export function findSteps(source: string, depth: number = 0): Step[] | undefined {
  if (depth > LIMITS.commandDepth) return undefined;
  try {
    const script = parse(source);
    // The tree is lazy: serializing it is what makes every node exist.
    const tree = JSON.parse(JSON.stringify(script)) as SyntaxNode;
    return script.errors?.length ? undefined : collect(tree, depth, depth > 0, false);
  } catch {
    return undefined;
  }
}

function collect(node: SyntaxNode, depth: number, isNested: boolean, isMasked: boolean): Step[] {
  if (node.type === 'Function' || node.type === 'Word') return [];
  if (node.type === 'Statement' && node.background) {
    return collect(node.command, depth, true, true).map((step) => ({ ...step, role: 'start' }));
  }
  if (node.type === 'Command') {
    return describeCommand(node, depth).map((step) => ({
      ...step,
      isNested: isNested || step.isNested,
      isMasked: isMasked || step.isMasked,
    }));
  }
  const children = Object.values(node)
    .flat()
    .filter((child): child is SyntaxNode => typeof child === 'object' && child !== null);
  // The status of these is that of their last command. That of `a && b` is any failure's.
  const passesLast = /^(Script|CompoundList|Pipeline|Statement|Subshell|BraceGroup)$/.test(
    node.type,
  );
  const passesAll =
    node.type === 'Redirected' || (node.type === 'AndOr' && !node.operators.includes('||'));
  return children.flatMap((child, i) => {
    const forks =
      child.type === 'Subshell' || (node.type === 'Pipeline' && child.type !== 'Command');
    const passes = passesAll || (passesLast && i === children.length - 1);
    return collect(child, depth, isNested || forks, isMasked || (isNested && !passes));
  });
}

function describeCommand({ name, suffix }: Command, depth: number): Step[] {
  const given = [name, ...suffix].flatMap((node) =>
    node?.type === 'Word' ? node.value : node?.type === 'Assignment' ? node.text : [],
  );
  const targets = suffix.flatMap((node) =>
    node.type === 'Redirect' && node.operator.includes('>') ? (node.target?.value ?? []) : [],
  );
  const [program = '', ...args] = unwrap(given);
  const code = args[args.findIndex((arg) => /^-\w*c$/.test(arg)) + 1 || args.length];
  const inner = /^(ba|z|da)?sh$/.test(basename(program)) && code && findSteps(code, depth + 1);
  if (inner) return inner;
  const role = findRole(basename(program), args);
  return [{ role, name: [program, ...args].join(' '), words: [...args, ...targets] }];
}

/** The command that `time`, `env` or `find -exec` runs. */
function unwrap([program = '', ...args]: string[]): string[] {
  const exec = args.findIndex((arg) => /^-exec(dir)?$/.test(arg));
  if (program === 'find' && exec >= 0) return unwrap(args.slice(exec + 1));
  if (!WRAPPERS.test(program)) return [program, ...args];
  if (program === 'command' && /^-[vV]$/.test(args[0] ?? '')) return ['which', ...args];
  const start = args.findIndex((arg) => !/^(-|\d|\w+=|\{\}$)/.test(arg));
  return start < 0 ? [''] : unwrap(args.slice(start));
}

function findRole(program: string, args: string[]): Role {
  const has = (pattern: RegExp): boolean => args.some((arg) => pattern.test(arg));
  const [verb = '', next = ''] = args;
  if (!program || LOOKS.test(program) || has(/^--(version|help)$/)) return 'look';
  if (program === 'exit') return /^[1-9]/.test(verb) ? 'check' : 'look';
  if (program === 'find') return has(/^-delete$/) ? 'edit' : 'look';
  if (EDITS.test(program) || (program === 'perl' && has(/^-\w*i/))) return 'edit';
  if (program.startsWith('python') && verb === '-m') return findRole(next, args.slice(2));
  if (program === 'venv' || program === 'virtualenv') return 'install';
  if (INSTALLERS.test(program)) {
    const action = verb === 'pip' ? next : verb;
    if (/^(|i|ci|install|add|remove|uninstall|update|upgrade|sync|venv)$/.test(action))
      return 'install';
    if (/^(ls|list|show|view|info|freeze|outdated|why|-v)$/.test(action)) return 'look';
  }
  const formats = FORMATTERS.test(program) || /^(fmt|format)$/.test(verb === 'run' ? next : verb);
  return formats && !has(/^--(check|dry-run)$/) ? 'edit' : 'check';
}
