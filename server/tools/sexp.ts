import { parse, type SexpNode } from 'sexpr-plus';
import { errorMessage, Failure } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';

/** The only data that a command for Emacs may hold. */
export type Sexp = string | number | { symbol: string } | Sexp[];

export function readSexp(source: string): Sexp {
  if (source.length > LIMITS.sexpChars)
    throw new Failure(`The command is over ${LIMITS.sexpChars} characters.`);
  const bare = source.replaceAll(/"(?:[^"\\]|\\[^])*"/g, ' ');
  if (/[^\w\s()+-]/.test(bare))
    throw new Failure('The command may hold only lists, names, strings and integers.');
  let depth = 0;
  for (const char of bare) {
    depth += Number(char === '(') - Number(char === ')');
    if (depth > LIMITS.sexpDepth) throw new Failure('The command is nested too deeply.');
  }
  // The parser would take other escapes to mean something that they do not mean in Emacs.
  if (/\\[^"\\nt]/.test(source.replaceAll('\\\\', '')))
    throw new Failure('A string may use only the escapes \\" \\\\ \\n and \\t.');
  let forms: SexpNode[];
  try {
    forms = parse(source);
  } catch (error) {
    throw new Failure(`The command is not an S-expression: ${errorMessage(error)}`);
  }
  if (forms.length !== 1 || !forms[0])
    throw new Failure('The command must be exactly one S-expression.');
  return toSexp(forms[0]);
}

function toSexp(node: SexpNode): Sexp {
  if (node.type === 'list') return node.content.map(toSexp);
  if (node.type === 'string') return node.content;
  return /^[+-]?\d{1,15}$/.test(node.content) ? Number(node.content) : { symbol: node.content };
}

/** One line that Emacs reads back as the same value. */
export function printSexp(value: Sexp): string {
  if (Array.isArray(value)) return `(${value.map(printSexp).join(' ')})`;
  return typeof value === 'object' ? value.symbol : JSON.stringify(value);
}
