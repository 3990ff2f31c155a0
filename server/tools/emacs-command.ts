import * as z from 'zod';
import { Failure } from '../../base/errors.ts';
import { escapeRegExp } from '../../base/regexp.ts';
import {
  type CallContext,
  defineTool,
  headAndTail,
  type Tool,
  type ToolResult,
} from '../agent/tool.ts';
import { describeIssue } from '../config/files.ts';
import type { Finder } from '../files/finder.ts';
import { toAgentsLines, toUsersLines } from './emacs-lines.ts';
import { grepSearch } from './grep-search.ts';
import { printSexp, readSexp, type Sexp } from './sexp.ts';

const ANSWER_CHARS = 40_000;
/** Emacs never checks a proposal, since a linter or compiler may run the code that it checks. */
const USE_LINTER = "To check what you have proposed, run the project's own linter in the shell.";

interface EditorCommand {
  name: string;
  description: string;
  args: { name: string; type: 'path' | 'string' | 'integer' | 'places'; optional?: boolean }[];
}

/** The Emacs at the other end. */
export interface Editor {
  /** Its allow-list. */
  commands: EditorCommand[];
  /** Sends a checked command, and gives Emacs's answer or throws its refusal. */
  run: (command: string, signal: AbortSignal) => Promise<string>;
}

function usage({ name, args }: EditorCommand): string {
  const words = args.map((arg) =>
    arg.optional ? `[${arg.name.toUpperCase()}]` : arg.name.toUpperCase(),
  );
  return `(${[name, ...words].join(' ')})`;
}

export function emacsCommand(finder: Finder, editor: Editor): Tool {
  const { workspace } = finder;
  const list = editor.commands
    .map((command) => `${usage(command)} ${command.description}`)
    .join('\n');
  return defineTool({
    name: 'emacs_command',
    kind: 'read',
    description: `Asks the user's Emacs, which lacks your proposals. Give lines as your tools show them. The only commands:\n${list}`,
    schema: z.object({ command: z.string().describe('An S-expression: (open-file "src/a.c" 12)') }),
    summarize: (args) => args.command,
    async run({ command }, context) {
      const { called, values } = validateCommand(readSexp(command), editor.commands, finder);
      const sent = printSexp([
        { symbol: called.name },
        ...toUsersLines(values, called.args, workspace),
      ]);
      let answer: string;
      try {
        answer = headAndTail(await editor.run(sent, context.signal), ANSWER_CHARS);
      } catch (error) {
        const name = /^(definitions|references)$/.test(called.name) && values[2];
        if (typeof name !== 'string' || !(error instanceof Failure)) throw error;
        return searchInstead(name, error, finder, context);
      }
      const path = values[called.args.findIndex(({ type }) => type === 'path')];
      const file = typeof path === 'string' ? path : undefined;
      const isProposed = file ? workspace.spool.get(file) : workspace.spool.hasProposals;
      const advice = called.name === 'diagnostics' && isProposed ? `\n${USE_LINTER}` : '';
      return { output: toAgentsLines(answer, file, workspace) + advice };
    },
  });
}

/** Searches for the name as a word, when Emacs has no xref backend that can find it. */
async function searchInstead(
  name: string,
  refusal: Failure,
  finder: Finder,
  context: CallContext,
): Promise<ToolResult> {
  const pattern = String.raw`(^|\W)${escapeRegExp(name)}(\W|$)`;
  const { output, note } = await grepSearch(finder).run({ pattern, case_sensitive: true }, context);
  return { output: `[${refusal.message}. This is a search.]\n${output}`, note };
}

/** Throws unless the command is on the allow-list and well typed. Resolves its paths. */
function validateCommand(
  form: Sexp,
  commands: EditorCommand[],
  finder: Finder,
): { called: EditorCommand; values: Sexp[] } {
  const [head, ...args] = Array.isArray(form) ? form : [];
  const name = typeof head === 'object' && 'symbol' in head ? head.symbol : undefined;
  const command = commands.find((one) => one.name === name);
  if (!command)
    throw new Failure(`Refused: the commands are ${commands.map((one) => one.name).join(', ')}.`);
  const path = z
    .string()
    .transform((text) => finder.resolve(finder.workspace.resolve(text), false));
  const types = {
    path,
    string: z.string(),
    integer: z.int(),
    places: z.array(z.tuple([path, z.int(), z.string()])),
  };
  const refuse = (why: string): never => {
    throw new Failure(`Refused: ${why}. The form is ${usage(command)}.`);
  };
  if (args.length > command.args.length) refuse('too many arguments');
  const values = command.args.flatMap((arg, i): Sexp[] => {
    if (i >= args.length && arg.optional) return [];
    const { data, error } = types[arg.type].safeParse(args[i]);
    return error?.issues[0]
      ? refuse(`${arg.name}: ${describeIssue(error.issues[0])}`)
      : [data as Sexp];
  });
  return { called: command, values };
}
