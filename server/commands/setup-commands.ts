import { Failure } from '../../base/errors.ts';
import { type Activity, unlessAborted } from '../agent/events.ts';
import { describeInstalled } from '../extensions/installed.ts';
import type { Servers } from '../mcp/servers.ts';
import { type Command, table } from '../prompt/command.ts';
import type { Memory } from '../prompt/memory.ts';
import type { Loaded } from '../session/loaded.ts';

/** The commands that show what the user has set up. */
export function setupCommands({ setup, services, toolkit }: Loaded): Command[] {
  const listing = (name: string, rows: string[][], how: string): Command => ({
    name,
    description: `List the ${name}`,
    run(args) {
      if (!['', 'list', 'panel'].includes(args))
        throw new Failure(`/${name} only lists them. ${how}`, 'input');
      return table(rows, `There are no ${name}.`);
    },
  });
  const { skills, subagents, hooks, extensions } = setup;
  return [
    {
      name: 'memory',
      description: 'The context files: /memory show, list, refresh, or add FACT',
      run: (args) => runMemory(args, toolkit.memory),
    },
    {
      name: 'mcp',
      description: 'The MCP servers: /mcp, /mcp restart [NAME], /mcp auth [NAME]',
      run: (args, activity) => runMcp(args, services.servers, activity),
    },
    listing(
      'skills',
      skills.map(({ name, description }) => [name, description]),
      'skills.disabled turns one off.',
    ),
    listing(
      'agents',
      subagents.map(({ name, description }) => [name, description]),
      'agents.overrides turns one off.',
    ),
    listing(
      'hooks',
      hooks.map(({ event, matcher = '*', name }) => [event, matcher, name]),
      'hooksConfig.disabled turns one off.',
    ),
    listing('extensions', extensions.map(describeInstalled), 'See gemini-emacs extensions --help.'),
  ];
}

function runMemory(args: string, memory: Memory): string {
  const [, action = 'list', fact] = /^(\S+)(?:\s+([^]+))?$/.exec(args) ?? [];
  if (action === 'add' && fact) return `Saved in ${memory.add(fact)}.`;
  if (action === 'refresh' || action === 'reload') memory.refresh();
  else if (action !== 'show' && action !== 'list')
    throw new Failure('Type /memory show, list, refresh, or add FACT.', 'input');
  const hints = memory
    .listUnloaded()
    .map(
      (path) =>
        `${path} is not loaded. Name it in context.fileName, or import it, in a trusted folder.`,
    );
  return [
    (action === 'show' ? memory.text : memory.files.join('\n')) || 'No context file is loaded.',
    ...hints,
  ].join('\n');
}

async function runMcp(args: string, servers: Servers, activity: Activity): Promise<string> {
  const [action = '', name] = args.split(/\s+/);
  if (action === 'auth' && !name) {
    const waiting = servers.connections
      .filter((server) => server.needsSignIn)
      .map((server) => `/mcp auth ${server.name}`);
    return waiting.join('\n') || 'No server needs you to sign in.';
  }
  const chosen = name ? [await servers.named(name)] : servers.connections;
  if (action === 'auth') await chosen[0]?.signIn(activity);
  else if (/^(restart|refresh|reload)$/.test(action))
    await unlessAborted(Promise.all(chosen.map((server) => server.connect())), activity.signal);
  else if (!/^(|list|desc)$/.test(action))
    throw new Failure('Type /mcp, /mcp restart [NAME], or /mcp auth [NAME].', 'input');
  return servers.describe(true);
}
