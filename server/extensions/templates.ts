const SERVER = `// An MCP server with one tool. Run npm install in this folder first.
import { McpServer } from '@modelcontextprotocol/sdk/server/mcp.js';
import { StdioServerTransport } from '@modelcontextprotocol/sdk/server/stdio.js';

const server = new McpServer({ name: 'clock', version: '1.0.0' });
server.registerTool('now', { description: 'Gives the date and time.' }, () => ({
  content: [{ type: 'text', text: new Date().toString() }],
}));
await server.connect(new StdioServerTransport());
`;

/** What `extensions new` can start from: further fields of the manifest, and files. */
export const TEMPLATES = new Map<string, { manifest?: object; files?: Record<string, string> }>([
  ['context', { files: { 'GEMINI.md': 'Write here what the model should know.\n' } }],
  [
    'custom-commands',
    {
      files: {
        'commands/explain.toml':
          'description = "Explain a file"\nprompt = "Explain this:\\n@{{{args}}}"\n',
      },
    },
  ],
  ['exclude-tools', { manifest: { excludeTools: ['run_shell_command(rm -rf)'] } }],
  [
    'mcp-server',
    {
      manifest: {
        mcpServers: { clock: { command: 'node', args: ['${extensionPath}${/}server.js'] } },
      },
      files: {
        'server.js': SERVER,
        'package.json':
          '{ "type": "module", "private": true, "dependencies": { "@modelcontextprotocol/sdk": "^1" } }\n',
      },
    },
  ],
]);
