import { setTimeout as sleep } from 'node:timers/promises';
import { Failure } from '../../base/errors.ts';
import { unlessAborted } from '../agent/events.ts';
import { summarizeArguments, type Tool, type ToolResult } from '../agent/tool.ts';
import type { Warn } from '../config/files.ts';
import { type Rule, TIER } from '../policy/rules.ts';
import type { Command } from '../prompt/command.ts';
import { resultToParts } from '../prompt/input.ts';
import { Groups } from '../shell/groups.ts';
import { splitWords } from '../shell/quote.ts';
import type { Connection, ServerContext } from './connection.ts';
import { toolName } from './schema.ts';
import type { ConfiguredServer } from './settings.ts';

/** The MCP servers of a session. They connect in the background. MCP's SDK loads only if needed. */
export class Servers {
  connections: Connection[] = [];
  /** Resolves when each has connected or failed. */
  readonly settled: Promise<unknown>;
  readonly #loaded: Promise<void>;
  readonly #groups = new Groups();
  readonly #started = Date.now();

  constructor(
    readonly configured: ConfiguredServer[],
    context: Omit<ServerContext, 'groups'>,
    warn: Warn,
  ) {
    const load = async (wanted: ConfiguredServer[]): Promise<void> => {
      if (wanted.length === 0) return;
      const { Connection } = await import('./connection.ts');
      this.connections = wanted.map(
        ({ name, settings }) =>
          new Connection(name, settings, { ...context, groups: this.#groups }, warn),
      );
    };
    this.#loaded = load(configured.filter(({ blockedBy }) => !blockedBy));
    this.settled = this.#loaded.then(() =>
      Promise.all(this.connections.map((one) => one.connect())),
    );
  }

  /** Waits until `graceMs` after the servers' start, at most. Gives those still connecting. */
  async waitForStartup(graceMs: number, signal: AbortSignal): Promise<string[]> {
    const left = Math.max(0, this.#started + graceMs - Date.now());
    await unlessAborted(
      Promise.race([this.settled, sleep(left, undefined, { ref: false })]),
      signal,
    );
    return this.connections.filter(({ status }) => status === 'connecting').map(({ name }) => name);
  }

  /** `trust` is a rule like any other, so that a denial outranks it. */
  rules(): Rule[] {
    const trusted = this.configured.filter(({ settings }) => settings.trust);
    return trusted.map(({ name }) => ({
      toolName: '*',
      mcpName: name,
      decision: 'allow',
      rank: TIER.user + 0.2,
      source: `mcpServers.${name}.trust`,
    }));
  }

  tools(): Tool[] {
    const taken = new Set<string>();
    return this.connections.flatMap((server) =>
      server.tools.map(({ name: tool, description, parameters, annotations }): Tool => {
        const name = toolName(server.name, tool, taken);
        taken.add(name);
        return {
          name,
          description,
          parameters,
          kind: 'other',
          mcp: { server: server.name, tool, annotations },
          parse: (args) => args,
          summarize: summarizeArguments,
          run: (args, call) => server.call(tool, args, call),
        };
      }),
    );
  }

  /** Each prompt, as a slash command. */
  commands(): Command[] {
    return this.connections.flatMap((server) =>
      server.prompts.map(({ name, description = '', arguments: expected = [] }): Command => ({
        name: name.replaceAll(/[^\w.:-]/g, '-'),
        owner: server.name.replaceAll(/[^\w.-]/g, '-'),
        description: `[${server.name}] ${description}`,
        run: async (args, { signal }) =>
          resultToParts(await server.getPrompt(name, promptArguments(args, expected), signal)),
      })),
    );
  }

  /** Reads `server:uri`, or a listed `uri`. Gives undefined for any other `@mention`. */
  readResource(mention: string, signal: AbortSignal): Promise<ToolResult> | undefined {
    const listing = this.connections.find(({ resources }) =>
      resources.some(({ uri }) => uri === mention),
    );
    const named = this.connections.find(({ name }) => mention.startsWith(`${name}:`));
    return (
      listing?.readResource(mention, signal) ??
      named?.readResource(mention.slice(named.name.length + 1), signal)
    );
  }

  instructions(): string[] {
    return this.connections.flatMap(({ name, instructions }) =>
      instructions
        ? [`<instructions from="the MCP server ${name}">\n${instructions}\n</instructions>`]
        : [],
    );
  }

  async named(name: string): Promise<Connection> {
    await this.#loaded;
    const server = this.connections.find((one) => one.name === name);
    if (!server) throw new Failure(`There is no MCP server ${name} in use. See /mcp.`, 'input');
    return server;
  }

  describe(detailed: boolean): string {
    const lines = this.configured.flatMap(({ name, settings, target, blockedBy }) => {
      const connection = this.connections.find((one) => one.name === name);
      const { status = 'connecting', tools = [], prompts = [], resources = [] } = connection ?? {};
      const state = blockedBy ? `blocked by ${blockedBy}` : status;
      const offers = Object.entries({
        Tools: tools.map((one) => one.name),
        Prompts: prompts.map((one) => `/${one.name}`),
        Resources: resources.map(({ uri }) => `@${name}:${uri}`),
      });
      const lists = offers
        .filter(([, all]) => all.length > 0)
        .map(([label, all]) => `${label}: ${all.slice(0, 100).join(', ')}`);
      const details = [connection?.error, ...(detailed ? [settings.description, ...lists] : [])];
      return [
        `${state === 'connected' ? '✓' : '✗'} ${name}: ${target} - ${state}`,
        ...details.flatMap((text) => (text ? [text.replaceAll(/^/gm, '    ')] : [])),
      ];
    });
    return lines.join('\n') || 'No MCP server is configured.';
  }

  async close(): Promise<void> {
    await this.#loaded;
    await Promise.all(this.connections.map((one) => one.close()));
    await this.#groups.close();
  }
}

/**
 * Reads `--name=value` and `--name value`. Other words fill the remaining arguments in order, and
 * the last of those takes all that are left.
 */
function promptArguments(
  line: string,
  expected: { name: string; required?: boolean }[],
): Record<string, string> {
  const values = new Map<string, string>();
  const positional: string[] = [];
  const words = splitWords(line);
  for (let word = words.shift(); word !== undefined; word = words.shift()) {
    const [, name, value] = /^--([^=]+)(?:=([^]*))?$/.exec(word) ?? [];
    if (name === undefined) positional.push(word);
    else values.set(name, value ?? words.shift() ?? '');
  }
  const unfilled = expected.filter(({ name }) => !values.has(name));
  unfilled
    .slice(0, positional.length)
    .forEach(({ name }, i) =>
      values.set(
        name,
        positional.slice(i, i === unfilled.length - 1 ? undefined : i + 1).join(' '),
      ),
    );
  const isMissing = expected.some(({ name, required }) => required && !values.has(name));
  if (isMissing || [...values.keys()].some((key) => !expected.some(({ name }) => name === key))) {
    throw new Failure(
      `The arguments are: ${expected.map(({ name, required }) => (required ? `--${name}` : `[--${name}]`)).join(' ') || 'none'}.`,
      'input',
    );
  }
  return Object.fromEntries(values);
}
