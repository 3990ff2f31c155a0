import { basename } from 'node:path';
import { type Command, parse, type SyntaxNode, type Word } from 'unbash';
import { LIMITS } from '../../base/limits.ts';
import { quote } from '../shell/quote.ts';
import { findDefinitions, type ShellState } from '../shell/state.ts';

/** One simple command. A word that is only known when it runs is undefined. */
export interface CommandPart {
  words: (string | undefined)[];
  text: string;
  /** Set for words that might be a command, as after `sudo`. Only rules that restrict apply. */
  suspected?: boolean;
}

export interface Analysis {
  parts: CommandPart[];
  redirects: boolean;
  substitutes: boolean;
  /** Reasons why an allowed part may do something else, such as a changed PATH. */
  doubts: string[];
  /** Reasons why commands may run that are not among the parts, such as `eval $x`. */
  unseen: string[];
}

const WRAPPERS =
  /^(sudo|doas|env|command|builtin|exec|nohup|nice|ionice|time|timeout|setsid|stdbuf|xargs|find|watch|flock|chroot|busybox|parallel|strace|unshare)$/;
const SHELLS = /^(ba|z|da|k)?sh$/;
const REDEFINES = /^(alias|hash|enable|trap|source|\.|mapfile|readarray)$/;
const HARMLESS_VARIABLE =
  /^([a-z]|CI|NODE_ENV|DEBUG|TZ|LANG|LC_\w+|NO_COLOR|FORCE_COLOR|RUST_(BACKTRACE|LOG))$/;

/** Finds every command that `source` would run in a shell with these aliases and functions. */
export function analyze(source: string, state: ShellState): Analysis {
  const analysis: Analysis = {
    parts: [],
    redirects: false,
    substitutes: false,
    doubts: [],
    unseen: [],
  };
  const { parts, doubts, unseen } = analysis;
  let budget = 1000;

  /** `within` holds the aliases and functions that are being expanded. */
  const scan = (text: string, within: string[]): void => {
    if (within.length > LIMITS.commandDepth || budget-- < 0)
      return void unseen.push('it is nested too deeply');
    try {
      // The tree is lazy: serializing it is what makes every node exist.
      JSON.stringify(parse(text), (_key, node: SyntaxNode | null) => {
        if (node?.type) visit(node, within);
        return node;
      });
    } catch {
      unseen.push('it could not be parsed');
    }
  };

  const visit = (node: SyntaxNode, within: string[]): void => {
    if (node.type === 'Command') return visitCommand(node, within);
    if (node.type === 'Script' && node.errors?.length) unseen.push('it could not be parsed');
    if (node.type === 'CommandExpansion' || node.type === 'ProcessSubstitution')
      analysis.substitutes = true;
    if (node.type === 'Function') doubts.push('it defines a function');
    if (node.type === 'Redirect') {
      const target = node.target && fixedValue(node.target);
      const isHarmless =
        target === '/dev/null' || (node.operator.endsWith('&') && /^(\d+|-)$/.test(target ?? ''));
      analysis.redirects ||= !isHarmless;
    }
    const assigned =
      node.type === 'Assignment'
        ? node.name
        : node.type === 'For' || node.type === 'Select'
          ? node.name.value
          : undefined;
    if (assigned !== undefined && !HARMLESS_VARIABLE.test(assigned))
      doubts.push(`it sets ${assigned}`);
    if (evaluates(node)) unseen.push('it evaluates text as code');
  };

  const visitCommand = ({ name, suffix }: Command, within: string[]): void => {
    if (!name) return;
    const given = [
      name,
      ...suffix.filter((node) => node.type === 'Word' || node.type === 'Assignment'),
    ];
    const words = given.map((word) => (word.type === 'Word' ? fixedValue(word) : undefined));
    const text = given
      .map((word, i) => (words[i] === undefined ? word.text : quote(words[i])))
      .join(' ');
    const alias = within.includes(name.text) ? undefined : state.aliases.get(name.text);
    parts.push({ words, text, suspected: alias !== undefined });
    if (alias !== undefined) {
      if (/\s$/.test(alias)) unseen.push(`the alias ${name.text} expands further aliases`);
      return scan([alias, ...given.slice(1).map((word) => word.text)].join(' '), [
        ...within,
        name.text,
      ]);
    }
    const called = `${words[0]}()`;
    if (words[0] !== undefined && !within.includes(called)) {
      for (const body of findDefinitions(state, words[0])) {
        doubts.push(`${words[0]} is a shell function`);
        scan(body, [...within, called]);
      }
    }
    inspect(words, within);
    if (!WRAPPERS.test(basename(words[0] ?? ''))) return;
    for (let i = 1; i < Math.min(words.length, 50); i++) {
      const rest = words.slice(i);
      parts.push({ words: rest, text: rest.map((word) => word ?? '…').join(' '), suspected: true });
      inspect(rest, within);
    }
  };

  /** Follows commands that take other commands as text. */
  const inspect = ([program, ...args]: CommandPart['words'], within: string[]): void => {
    const name = basename(program ?? '');
    const shell = SHELLS.test(name) ? shellCall(args) : undefined;
    const code = name === 'eval' ? args : shell?.code;
    if (program === undefined || code?.includes(undefined))
      unseen.push('a command is only known when it runs');
    else if (code) scan(code.join(' '), [...within, '']);
    else if (shell?.readsInput) unseen.push('a shell reads its input');
    else if (name === 'env' && args.some((arg) => /^(-\w*S|--split)/.test(arg ?? '')))
      unseen.push('env splits a command');
    else if (REDEFINES.test(program)) unseen.push(`${program} can change what a name runs`);
    else if (/^(printf|test|\[)$/.test(name) && args.some((arg) => arg?.startsWith('-v')))
      unseen.push('it evaluates text as code');
  };

  scan(source, []);
  // A rule may forbid a pattern that spans several parts, such as `curl … | sh`.
  parts.push({ words: [], text: source, suspected: true });
  return analysis;
}

/** Whether bash evaluates a variable's text here, which runs the command in `a[$(command)]`. */
function evaluates(node: SyntaxNode): boolean {
  switch (node.type) {
    case 'ArithmeticWord':
      return !/^\d+$/.test(node.value);
    case 'TestBinary':
      return /^-(eq|ne|[lg][te])$/.test(node.operator);
    case 'TestUnary':
      return node.operator === '-v';
    case 'Assignment':
      return node.index !== undefined;
    case 'ParameterExpansion':
      return (
        node.prefix === '!' ||
        /^[^@*\d]/.test(node.index?.text ?? '') ||
        /^(@|:|:?=)$/.test(node.operation?.operator ?? '')
      );
    default:
      return false;
  }
}

/** Where a shell with these arguments gets its commands, unless from a file. */
function shellCall(args: CommandPart['words']): {
  code?: CommandPart['words'];
  readsInput: boolean;
} {
  const takesValue = (option: string = ''): boolean =>
    /^([-+]\w*[oO]|--(rc|init-)file)$/.test(option);
  const first = args.findIndex((arg, i) => !/^[-+]/.test(arg ?? '') && !takesValue(args[i - 1]));
  const has = (letter: string): boolean =>
    (first < 0 ? args : args.slice(0, first)).some(
      (arg = '') => /^-\w+$/.test(arg) && arg.includes(letter),
    );
  if (first >= 0 && (has('c') || args[first] === undefined))
    return { code: [args[first]], readsInput: false };
  return { readsInput: first < 0 || has('s') || /^\/(dev|proc)\//.test(args[first] ?? '') };
}

function fixedValue(word: Word): string | undefined {
  const isFixed = (part: NonNullable<Word['parts']>[number]): boolean =>
    part.type === 'DoubleQuoted'
      ? part.parts.every(isFixed)
      : /^(Literal|SingleQuoted|AnsiCQuoted)$/.test(part.type);
  return (word.parts ?? []).every(isFixed) ? word.value : undefined;
}
