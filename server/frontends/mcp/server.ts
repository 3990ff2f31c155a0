import { type CallToolResult, type ContentBlock, Server } from '@modelcontextprotocol/server';
import { StdioServerTransport } from '@modelcontextprotocol/server/stdio';
import { type CallOutcome, runCall } from '../../agent/calls.ts';
import type { Arguments } from '../../agent/events.ts';
import type { Tool } from '../../agent/tool.ts';
import { joinText, type Media } from '../../model/messages.ts';
import type { Approval, ApprovalRequest } from '../../policy/gate.ts';
import type { GeminiAgentOptions } from '../../sdk/types.ts';
import { takeOutcomes } from '../../session/turn.ts';
import { VERSION } from '../../version.ts';
import { onTermination, openSession } from '../launch.ts';
import { visible } from '../text/screen.ts';

const INSTRUCTIONS =
  'Use these tools for all reading, editing and running in this project. Edits are proposals, which ' +
  'the user reviews in Emacs; no file changes until then, so only these tools see them. ' +
  'A <review> note in a result tells you what the user decided.';
const DAY_MS = 24 * 3600 * 1000;

/**
 * Offers the workspace and the preview to another agent, over standard input and output. `prefix`
 * keeps our names apart from its own: an agent that is told to hide its `replace` hides ours too.
 */
export async function serveMcp(options: GeminiAgentOptions, prefix: string): Promise<void> {
  // The low-level server, because the tools come with their schemas and their own validation.
  const server = new Server(
    { name: 'gemini-emacs', version: VERSION },
    { capabilities: { tools: {} }, instructions: INSTRUCTIONS },
  );
  const approve = async (
    { question, detail }: ApprovalRequest,
    signal: AbortSignal,
  ): Promise<Approval> => {
    if (!server.getClientCapabilities()?.elicitation) {
      return {
        choice: 'no',
        reason:
          'it needs approval, and this client cannot ask. Allow it in tools.allowed, or serve with --yolo',
      };
    }
    const form = {
      message: visible(`${question}\n${detail}`),
      requestedSchema: { type: 'object', properties: {} } as const,
    };
    const { action } = await server.elicitInput(form, { signal, timeout: DAY_MS });
    return { choice: action === 'accept' ? 'once' : 'no' };
  };
  // No MCP server is started, since the settings may name this one.
  const session = openSession({ options }, { approve, servers: false, onWarning: console.error });
  const { toolbox, workspaceTools } = (await session.loaded()).toolkit;
  const find = (name: string): Tool | undefined =>
    workspaceTools().find((tool) => tool.name === name);

  const call = async (
    name: string,
    args: Arguments | undefined,
    signal: AbortSignal,
  ): Promise<CallToolResult> => {
    let outcome: CallOutcome = { ok: false, output: 'Cancelled.' };
    let reviews = '';
    const events = session.perform(signal, async (_loaded, activity) => {
      outcome = await runCall({ name, args }, { ...toolbox, find }, activity);
      reviews = joinText(takeOutcomes(session.workspace, session.id, activity));
    });
    for await (const event of events) if (event.type === 'warning') console.error(event.text);
    const texts = [outcome.output, reviews]
      .filter(Boolean)
      .map((text): ContentBlock => ({ type: 'text', text }));
    return {
      content: [...texts, ...(outcome.media ?? []).map(toContentBlock)],
      isError: !outcome.ok,
    };
  };

  server.setRequestHandler('tools/list', () => ({
    tools: toolbox
      .offered()
      .filter(({ name }) => find(name))
      .map(({ name, description, parameters, kind }) => ({
        name: prefix + name,
        description,
        inputSchema: parameters as { type: 'object' },
        annotations: { readOnlyHint: kind === 'read', destructiveHint: kind === 'execute' },
      })),
  }));
  // Calls run in the order that they came, so that each edit sees the one before it.
  let last: Promise<unknown> = Promise.resolve();
  server.setRequestHandler('tools/call', ({ params }, { mcpReq: { signal } }) => {
    const result = Promise.allSettled([last]).then(() =>
      call(
        params.name.slice(params.name.startsWith(prefix) ? prefix.length : 0),
        params.arguments,
        signal,
      ),
    );
    last = result;
    return result;
  });

  await server.connect(new StdioServerTransport());
  await new Promise<void>((resolve) => {
    process.stdin.on('end', resolve);
    onTermination(resolve);
  });
  await server.close();
  await Promise.allSettled([last]);
  await session.close();
}

function toContentBlock({ mimeType, data }: Media): ContentBlock {
  if (mimeType.startsWith('image/')) return { type: 'image', mimeType, data };
  if (mimeType.startsWith('audio/')) return { type: 'audio', mimeType, data };
  return { type: 'resource', resource: { uri: 'attachment:file', mimeType, blob: data } };
}
