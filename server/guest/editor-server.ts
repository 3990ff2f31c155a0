import { once } from 'node:events';
import { mkdtempSync } from 'node:fs';
import { createServer, type Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { McpServer } from '@agentclientprotocol/sdk';
import { Server } from '@modelcontextprotocol/server';
import { StdioServerTransport } from '@modelcontextprotocol/server/stdio';
import { removeTree } from '../../base/disk.ts';
import { errorMessage } from '../../base/errors.ts';
import { realPath } from '../../base/paths.ts';
import type { Arguments } from '../agent/events.ts';
import type { Tool, ToolResult } from '../agent/tool.ts';
import { VERSION } from '../version.ts';
import { OWN_SERVER } from './calls.ts';

/** Only stdio servers work with every agent, so the guest starts this pipe to our socket. */
const PIPE =
  "const s = require('net').connect(process.argv[1]); process.stdin.pipe(s).pipe(process.stdout)";

/** Serves one tool of ours to a guest, through MCP, on a socket that only this user can reach. */
export async function serveTool(
  { name, description, parameters }: Tool,
  call: (args: Arguments) => Promise<ToolResult>,
): Promise<{ entry: McpServer; folder: string; close: () => void }> {
  const folder = mkdtempSync(join(realPath(tmpdir()), 'gemini-emacs-'));
  const path = join(folder, 'socket');
  const sockets = new Set<Socket>();
  const listener = createServer((socket) => {
    sockets.add(socket.on('error', () => {}));
    const server = new Server(
      { name: OWN_SERVER, version: VERSION },
      { capabilities: { tools: {} } },
    );
    server.setRequestHandler('tools/list', () => ({
      tools: [
        {
          name,
          description,
          inputSchema: parameters as { type: 'object' },
          annotations: { readOnlyHint: true },
        },
      ],
    }));
    server.setRequestHandler('tools/call', ({ params }) =>
      call(params.arguments ?? {}).then(
        ({ output }) => ({ content: [{ type: 'text', text: output }] }),
        (error: unknown) => ({
          content: [{ type: 'text', text: errorMessage(error) }],
          isError: true,
        }),
      ),
    );
    void server.connect(new StdioServerTransport(socket, socket));
  });
  await once(listener.listen(path), 'listening');
  return {
    entry: { name: OWN_SERVER, command: process.execPath, args: ['-e', PIPE, path], env: [] },
    folder,
    close() {
      listener.close();
      for (const socket of sockets) socket.destroy();
      removeTree(folder);
    },
  };
}
