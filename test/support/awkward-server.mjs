// An MCP server that does what real ones sometimes do: pages, changes, breaks, floods and dies.
import { writeFileSync } from 'node:fs';
import { Server } from '@modelcontextprotocol/sdk/server/index.js';
import { StdioServerTransport } from '@modelcontextprotocol/sdk/server/stdio.js';
import { CallToolRequestSchema, ListToolsRequestSchema } from '@modelcontextprotocol/sdk/types.js';

const server = new Server(
  { name: 'awkward', version: '1' },
  { capabilities: { tools: { listChanged: true } }, instructions: 'Be gentle.' },
);
const tool = (name, inputSchema = { type: 'object' }) => ({ name, inputSchema });
const node = {
  type: 'object',
  properties: { next: { anyOf: [{ $ref: '#/$defs/node' }, { type: 'null' }], default: null } },
};
const tools = [
  ...['grow', 'die', 'flood', 'wait', 'sound', 'a b', 'a/b', 'long'.repeat(20)].map((name) =>
    tool(name),
  ),
  tool('tree', { type: 'object', $defs: { node }, properties: { root: { $ref: '#/$defs/node' } } }),
  tool('broken', { type: 'string' }),
];
const actions = {
  grow: () => (tools.push(tool('grown')), server.sendToolListChanged()),
  die: () =>
    process.stderr.write('Out of cheese.\n', () => process.exit(3)) && new Promise(() => {}),
  flood: () =>
    new Promise(() => setInterval(() => process.stdout.write('noise\n'.repeat(5000)), 1)),
  wait: (signal) => (
    writeFileSync('waiting', ''),
    new Promise(() => signal.addEventListener('abort', () => writeFileSync('cancelled', '')))
  ),
};

server.setRequestHandler(ListToolsRequestSchema, ({ params }) => {
  const start = Number(params?.cursor ?? 0);
  return {
    tools: tools.slice(start, start + 4),
    nextCursor: start + 4 < tools.length ? String(start + 4) : undefined,
  };
});
server.setRequestHandler(CallToolRequestSchema, async ({ params: { name } }, { signal }) => {
  await actions[name]?.(signal);
  return {
    content: [
      name === 'sound'
        ? { type: 'audio', mimeType: 'audio/wav', data: 'UklGRg==' }
        : { type: 'text', text: `${name} ${process.pid}` },
    ],
  };
});
console.log('A banner that is no message.');
await server.connect(new StdioServerTransport());
// It would not end by itself when its input closes.
setInterval(() => {}, 1000);
