import type { Command } from 'commander';

type Actions<Name extends string> = Record<Name, (...args: never[]) => unknown>;

/** An action that loads its module only if it is the one chosen. */
function from<Name extends string>(
  load: () => Promise<Actions<NoInfer<Name>>>,
  name: Name,
): (...args: unknown[]) => Promise<void> {
  return async (...args) => {
    const module = await load();
    await module[name](...(args as never[]));
  };
}

export function defineSubcommands(program: Command): void {
  defineProposals(program.command('proposals').description('review what the agent has proposed'));
  program
    .command('trust')
    .description("trust this folder's own settings, hooks, servers and commands")
    .option('--revoke', 'stop trusting it')
    .action(from(() => import('./trust.ts'), 'trust'));
  program
    .command('doctor')
    .description('check the set-up, and say how to mend it')
    .option('--json', 'print JSON')
    .action(from(() => import('./doctor.ts'), 'doctor'));
  program
    .command('demo')
    .description('try the review loop on a sample project, with a scripted model')
    .action(from(() => import('./demo.ts'), 'demo'));
}

function defineProposals(proposals: Command): void {
  const load = (): Promise<typeof import('./proposals.ts')> => import('./proposals.ts');
  const define = (usage: string, description: string): Command =>
    proposals
      .command(usage)
      .description(description)
      .option('--json', 'print JSON')
      .option('--stdin', "read an editor's unsaved buffers from standard input, as JSON");
  const all = ['--all', 'every pending proposal'] as const;
  define('list', 'list the pending proposals').action(from(load, 'list'));
  define('diff [paths...]', 'print a patch for git apply')
    .option(...all)
    .action(from(load, 'diff'));
  define('apply [paths...]', 'write proposals to their files')
    .option(...all)
    .action(from(load, 'applyProposals'));
  define('reject [paths...]', 'drop proposals')
    .option(...all)
    .option('--reason <text>', 'tell the model why')
    .action(from(load, 'rejectProposals'));
  define('undo', 'take back the last accept')
    .option('--plan', 'only print what that would do, as JSON')
    .action(from(load, 'undoAccept'));
  define('show [paths...]', 'print the texts of a review, for an editor')
    .option(...all)
    .option('--hunks', 'add the hunks of a diff')
    .action(from(load, 'show'));
  define('merge', 'merge three texts, for an editor').action(from(load, 'mergeTexts'));
  define('resolve', "record an editor's decisions").action(from(load, 'resolveDecisions'));
}
