import { Argument, type Command, InvalidArgumentError, Option } from 'commander';
import { addAgentFlags, commaList } from './agent.ts';

type Actions<Name extends string> = Record<Name, (...args: never[]) => unknown>;

/** An action that loads its module only if it is the one chosen. */
function lazyAction<Name extends string>(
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
  defineTasks(program.command('tasks').description('list, fork and drop tasks'));
  defineMcp(program.command('mcp').description('manage MCP servers, or be one'));
  defineExtensions(
    program.command('extensions').alias('extension').description('manage extensions'),
  );
  defineLogin(program);
  // Gemini CLI's other subcommands must not be taken for a prompt.
  for (const name of ['skills', 'hooks']) {
    program
      .command(`${name} [anything...]`, { hidden: true })
      .allowUnknownOption()
      .action(() =>
        program.error(`There is no ${name} command. To list them: gemini-emacs -p /${name}`),
      );
  }
  program
    .command('trust')
    .description("trust this folder's own settings, hooks, servers and commands")
    .option('--revoke', 'stop trusting it')
    .action(lazyAction(() => import('./trust.ts'), 'trust'));
  program
    .command('doctor')
    .description('check the set-up, and say how to mend it')
    .option('-m, --model <name>', 'the model to check, if not your usual one')
    .option('--live', 'also send the model one tiny request with a tool')
    .option('--json', 'print JSON')
    .action(lazyAction(() => import('./doctor.ts'), 'doctor'));
  program
    .command('demo')
    .description('try the review loop on a sample project, with a scripted model')
    .addOption(new Option('--serve').hideHelp())
    .action(lazyAction(() => import('./demo/demo.ts'), 'demo'));
}

function defineLogin(program: Command): void {
  const load = (): Promise<typeof import('./login.ts')> => import('./login.ts');
  const vendor = (usage: string): Argument => new Argument(usage).choices(['openai']);
  program
    .command('login')
    .description('continue with ChatGPT, so that your plan pays for the models openai/NAME')
    .addArgument(vendor('<vendor>'))
    .option('--account <name>', 'your name for the account, if you have several')
    .option('--no-browser', 'only print the address to visit')
    .action(lazyAction(load, 'login'));
  program
    .command('logout')
    .description('sign out of ChatGPT')
    .addArgument(vendor('[vendor]'))
    .action(lazyAction(load, 'logout'));
}

function defineTasks(tasks: Command): void {
  const load = (): Promise<typeof import('./tasks.ts')> => import('./tasks.ts');
  const define = (usage: string, description: string): Command =>
    tasks.command(usage).description(description);
  define('list', 'list the tasks that work, or wait for you')
    .option('--json', 'print JSON')
    .action(lazyAction(load, 'list'));
  define('stop <task>', 'end its turn').action(lazyAction(load, 'stop'));
  define('drop <task>', 'end it; its proposals go to the journal').action(lazyAction(load, 'drop'));
  define('rename <task> <name>', 'give it another name').action(lazyAction(load, 'rename'));
  define('fork <task> [name]', 'make another attempt, with its conversation and proposals').action(
    lazyAction(load, 'fork'),
  );
  define('take <task>', 'accept it, and drop the other attempts').action(lazyAction(load, 'take'));
}

function defineProposals(proposals: Command): void {
  const load = (): Promise<typeof import('./proposals.ts')> => import('./proposals.ts');
  const task = ['--task <name>', 'the task, if not the one called default'] as const;
  const define = (usage: string, description: string): Command =>
    proposals
      .command(usage)
      .description(description)
      .option(...task)
      .option('--json', 'print JSON')
      .option('--stdin', "read an editor's unsaved buffers from standard input, as JSON");
  const all = ['--all', 'every pending proposal'] as const;
  define('list', 'list the pending proposals').action(lazyAction(load, 'list'));
  define('diff [paths...]', 'print a patch for git apply')
    .option(...all)
    .action(lazyAction(load, 'diff'));
  define('apply [paths...]', 'write proposals to their files')
    .option(...all)
    .action(lazyAction(load, 'applyProposals'));
  define('reject [paths...]', 'drop proposals')
    .option(...all)
    .option('--reason <text>', 'tell the model why')
    .action(lazyAction(load, 'rejectProposals'));
  define('undo', 'take back the last accept')
    .option('--plan', 'only print what that would do, as JSON')
    .action(lazyAction(load, 'undoAccept'));
  define('stage', "add what was accepted to git's index, and none of your own edits").action(
    lazyAction(load, 'stageAccepted'),
  );
  define('log [paths...]', 'list earlier revisions and accepts, newest first')
    .option('-n, --max-count <number>', 'only so many', parseCount)
    .action(lazyAction(load, 'log'));
  define('restore <ids-or-paths...>', 'make earlier revisions pending again')
    .option('--dry-run', 'only print them, as a patch')
    .action(lazyAction(load, 'restoreRevisions'));
  proposals
    .command('test [command...]')
    .description(
      "run a shell command on the proposals, with no model; put -- before the command's own flags",
    )
    .option(...task)
    .option('--only <path>', 'with only the proposals at or below this path', repeated)
    .option('--cross', 'if it passes, also run the tests alone, and the code alone')
    .option('--network', 'let it use the whole network')
    .option('--stdin', "read an editor's unsaved buffers from standard input, as JSON")
    .action(lazyAction(() => import('./test-proposals.ts'), 'testProposals'));
  proposals
    .command('serve')
    .description("answer an editor's JSON-RPC requests on standard input")
    .option('--task <name>', 'the task of a request that names none')
    .option('--idle <seconds>', 'end after so long without a request', parseCount, 600)
    .action(lazyAction(() => import('../frontends/review/serve.ts'), 'serveReviews'));
  proposals
    .command('checker', { hidden: true })
    .action(lazyAction(() => import('../frontends/review/checker-process.ts'), 'runChecker'));

  const loadCalls = (): Promise<typeof import('./editor-calls.ts')> => import('./editor-calls.ts');
  define('show [paths...]', 'print the texts of a review, for an editor')
    .option(...all)
    .option('--hunks', 'add the hunks of a diff')
    .action(lazyAction(loadCalls, 'show'));
  define('merge', 'merge three texts, for an editor').action(lazyAction(loadCalls, 'mergeTexts'));
  define('resolve', "record an editor's decisions").action(
    lazyAction(loadCalls, 'resolveDecisions'),
  );
}

function repeated(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

function parseCount(text: string): number {
  if (!/^\d{1,6}$/.test(text)) throw new InvalidArgumentError('Give a whole number.');
  return Number(text);
}

function defineMcp(mcp: Command): void {
  const load = (): Promise<typeof import('./mcp.ts')> => import('./mcp.ts');
  const scope = new Option('-s, --scope <scope>', 'whose settings')
    .choices(['user', 'project'])
    .default('project');
  mcp
    .command('add <name> <commandOrUrl> [args...]')
    .description("add a server to the settings; put -- before the server's own flags")
    .addOption(scope)
    .addOption(
      new Option('-t, --transport <type>', 'by default, by the look of it').choices([
        'stdio',
        'sse',
        'http',
      ]),
    )
    .option('-e, --env <NAME=VALUE>', 'a variable', repeated)
    .option('-H, --header <"Name: value">', 'a header', repeated)
    .option('--timeout <ms>', 'how long a call may take')
    .option('--trust', 'call its tools without asking')
    .option('--description <text>', 'what it is for')
    .option('--include-tools <names>', 'the only tools to use', commaList)
    .option('--exclude-tools <names>', 'tools not to use', commaList)
    .allowUnknownOption()
    .action(lazyAction(load, 'add'));
  mcp
    .command('list')
    .description('connect to each server, and say how that went')
    .action(lazyAction(load, 'list'));
  mcp
    .command('remove <name>')
    .description('remove a server from the settings')
    .addOption(scope)
    .action(lazyAction(load, 'remove'));
  addAgentFlags(mcp.command('serve').description('offer the proposal tools to another agent'))
    .option('--prefix <text>', "put this before each tool's name", '')
    .action(lazyAction(load, 'serve'));
}

function defineExtensions(extensions: Command): void {
  const load = (): Promise<typeof import('./extensions.ts')> => import('./extensions.ts');
  const define = (usage: string, description: string): Command =>
    extensions.command(usage).description(description);
  const consent = ['--consent', 'do not ask whether to go on'] as const;
  const scope = new Option('--scope <scope>', 'everywhere, or in this folder').choices([
    'user',
    'workspace',
  ]);
  define('install <source>', 'install from a folder or a git address')
    .option('--ref <ref>', 'a branch, tag or commit')
    .option(...consent)
    .addOption(new Option('--auto-update').hideHelp())
    .addOption(new Option('--pre-release').hideHelp())
    .action(lazyAction(load, 'installExtension'));
  define('link <path>', 'use a folder where it is')
    .option(...consent)
    .action(lazyAction(load, 'link'));
  define('uninstall <names...>', 'remove extensions').action(lazyAction(load, 'uninstall'));
  define('list', 'list the extensions').action(lazyAction(load, 'list'));
  define('update [name]', 'fetch one again')
    .option('--all', 'every extension')
    .option(...consent)
    .action(lazyAction(load, 'update'));
  define('enable <name>', 'turn one on').addOption(scope).action(lazyAction(load, 'enable'));
  define('disable <name>', 'turn one off').addOption(scope).action(lazyAction(load, 'disable'));
  define(
    'new <path> [template]',
    'start one: context, custom-commands, exclude-tools or mcp-server',
  ).action(lazyAction(load, 'create'));
  define('validate <path>', 'check every file of one').action(lazyAction(load, 'validate'));
}
