// A small ACP agent that writes straight to disk. The last line of a prompt is its steps, in JSON.
import { exec, spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { appendFileSync, existsSync } from 'node:fs';
import { Readable, Writable } from 'node:stream';
import * as acp from '@agentclientprotocol/sdk';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StdioClientTransport } from '@modelcontextprotocol/sdk/client/stdio.js';

const flags = process.argv.slice(2);
const state = (name) => `${process.env.HOME}/guest-${name}`;
const chosen = { mode: 'ask', model: 'small' };
let servers = [];
let cancel = () => {};

const describe = () => ({
  modes: {
    currentModeId: chosen.mode,
    availableModes: ['ask', 'auto'].map((id) => ({ id, name: id })),
  },
  configOptions: [
    {
      id: 'model',
      name: 'Model',
      category: 'model',
      type: 'select',
      currentValue: chosen.model,
      options: ['small', 'large'].map((value) => ({ value, name: value })),
    },
  ],
});

function makeSteps(client, sessionId) {
  const update = (sessionUpdate, fields) =>
    client.notify('session/update', { sessionId, update: { sessionUpdate, ...fields } });
  const say = (text) => update('agent_message_chunk', { content: { type: 'text', text } });
  const run = (command) =>
    new Promise((done) => exec(command, (_error, out, err) => done(out + err)));
  return {
    say,
    think: (text) => update('agent_thought_chunk', { content: { type: 'text', text } }),
    plan: (content) =>
      update('plan', { entries: [{ content, status: 'pending', priority: 'low' }] }),
    /** A command that the client hears nothing of. */
    quietly: run,
    async sh(command, asked) {
      const toolCall = {
        toolCallId: randomUUID(),
        title: command,
        kind: 'execute',
        rawInput: { command },
        ...asked,
      };
      await update('tool_call', toolCall);
      const options = ['allow_always', 'allow_once', 'reject_once'].map((kind) => ({
        kind,
        optionId: kind,
        name: kind,
      }));
      const answer =
        asked &&
        (await client.request('session/request_permission', { sessionId, toolCall, options }));
      const isAllowed = !answer || answer.outcome.optionId === 'allow_once';
      const content = [
        {
          type: 'content',
          content: { type: 'text', text: isAllowed ? await run(command) : 'No.' },
        },
      ];
      await update('tool_call_update', {
        toolCallId: toolCall.toolCallId,
        status: isAllowed ? 'completed' : 'failed',
        content,
      });
    },
    async emacs(command) {
      const mcp = new Client({ name: 'guest', version: '1' });
      await mcp.connect(
        new StdioClientTransport({ command: servers[0].command, args: servers[0].args }),
      );
      const { content } = await mcp.callTool({ name: 'emacs_command', arguments: { command } });
      await say(content[0].text);
      await mcp.close();
    },
    daemon: () => say(String(spawn('sleep', ['600'], { detached: true, stdio: 'inherit' }).pid)),
    wait: () => new Promise((done) => (cancel = done)),
    hang: () => new Promise(() => {}),
    crash: (text) => new Promise(() => process.stderr.write(text, () => process.exit(3))),
    flood: () => new Promise(() => setInterval(() => process.stdout.write('y\n'.repeat(9999)))),
  };
}

acp
  .agent({ name: 'guest' })
  .onRequest('initialize', () => ({
    protocolVersion: 1,
    agentCapabilities: { loadSession: !flags.includes('--forgetful') },
    authMethods: [{ id: 'own', name: 'Run guest login' }],
  }))
  .onRequest('session/new', ({ params, client }) => {
    if (flags.includes('--signed-out')) throw acp.RequestError.authRequired();
    const sessionId = randomUUID();
    servers = params.mcpServers;
    const availableCommands = ['help', 'own'].map((name) => ({ name, description: 'Its own.' }));
    const update = { sessionUpdate: 'available_commands_update', availableCommands };
    setTimeout(() => void client.notify('session/update', { sessionId, update }), 20);
    return { sessionId, ...describe() };
  })
  .onRequest('session/load', async ({ params: { sessionId }, client }) => {
    if (!existsSync(state(sessionId))) throw new Error('No such session.');
    await makeSteps(client, sessionId).say('A replayed message.');
    return describe();
  })
  .onRequest('session/set_mode', ({ params }) => void (chosen.mode = params.modeId))
  .onRequest(
    'session/set_config_option',
    ({ params }) => ((chosen.model = params.value), describe()),
  )
  .onRequest('session/prompt', async ({ params: { sessionId, prompt }, client }) => {
    const { text } = prompt[0];
    appendFileSync(state(sessionId), '');
    appendFileSync(state('log'), `${JSON.stringify({ sessionId, text, ...chosen })}\n`);
    const steps = makeSteps(client, sessionId);
    const script = /^\[.*\]$/.exec(text.split('\n').at(-1))?.[0] ?? '[["say", "Done."]]';
    for (const [name, ...args] of JSON.parse(script)) await steps[name](...args);
    return { stopReason: 'end_turn' };
  })
  .onNotification('session/cancel', () => cancel())
  .connect(acp.ndJsonStream(Writable.toWeb(process.stdout), Readable.toWeb(process.stdin)));
