import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { json } from 'node:stream/consumers';
import type { Message, Part } from '../../model/messages.ts';

export const TEST_COMMAND = 'node test.js';

const say = (text: string): Part => ({ text: `[scripted] ${text}` });
const call = (name: string, args: Record<string, unknown>): Part => ({
  functionCall: { name, args },
});
const edit = (old_string: string, new_string: string): Part =>
  call('replace', { file_path: 'stats.js', old_string, new_string });
const runTests = call('run_shell_command', { command: TEST_COMMAND });

const SCRIPT: Part[][] = [
  [say('First, the tests.'), runTests, call('read_file', { file_path: 'stats.js' })],
  [
    say('`sort()` compares numbers as text, and `range` subtracts the wrong way round.'),
    edit('.sort();', '.sort((a, b) => a - b);'),
    edit('least - greatest', 'greatest - least'),
    runTests,
    call('emacs_command', { command: '(open-file "stats.js" 3)' }),
  ],
  [
    say(
      'I have proposed two fixes, at stats.js:3 and stats.js:13, and run the tests on them. **Your file is unchanged.** Review with `C-c j i`.',
    ),
    {
      text: '\n\nFor a real model, enter a key from https://aistudio.google.com/apikey with `C-c j K`.',
    },
  ],
];
const AFTERWARDS = [
  say('This is the end of the script. In a project of your own, a real model answers.'),
];

/** Serves the script on loopback, as the Gemini API would, and gives its address. */
export async function startScriptedModel(): Promise<string> {
  const server = createServer((request, response) => {
    const answer = (body: unknown): void => {
      const turns = (body as { contents: Message[] }).contents.filter(
        ({ role }) => role === 'model',
      );
      const content = { role: 'model', parts: SCRIPT[turns.length] ?? AFTERWARDS };
      response.setHeader('content-type', 'text/event-stream');
      response.end(
        `data: ${JSON.stringify({ candidates: [{ content, finishReason: 'STOP' }] })}\n\n`,
      );
    };
    json(request)
      .then(answer)
      .catch(() => response.writeHead(400).end());
  });
  await once(server.unref().listen(0, '127.0.0.1'), 'listening');
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}
