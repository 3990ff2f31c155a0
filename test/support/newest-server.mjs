// An MCP server that speaks only the revision 2026-07-28.
import { acceptedContent, inputRequired, McpServer } from '@modelcontextprotocol/server';
import { serveStdio } from '@modelcontextprotocol/server/stdio';

const say = (text) => ({ content: [{ type: 'text', text }] });
const requestedSchema = { type: 'object', properties: { name: { type: 'string' } } };

serveStdio(
  () => {
    const server = new McpServer({ name: 'newest', version: '1' });
    server.registerTool('rows', {}, () => ({ ...say('Two rows.'), structuredContent: [1, 2] }));
    server.registerTool(
      'grow',
      {},
      () => (server.registerTool('grown', {}, () => say('New.')), say('Grew.')),
    );
    server.registerTool('greet', {}, ({ mcpReq }) => {
      const given = acceptedContent(mcpReq.inputResponses, 'who');
      const who = inputRequired.elicit({ message: 'Who?', requestedSchema });
      return given
        ? say(`Hello, ${String(given.name)}.`)
        : inputRequired({ inputRequests: { who } });
    });
    return server;
  },
  { legacy: 'reject' },
);
