export { type AcpClient, GeminiAcpServer } from './frontends/acp/server.ts';
