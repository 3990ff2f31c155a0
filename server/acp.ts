export { type AcpClient, GeminiAcpServer } from './frontends/acp.ts';
