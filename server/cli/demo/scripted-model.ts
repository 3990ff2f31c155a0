import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { json } from 'node:stream/consumers';
import type { Message, Part } from '../../model/messages.ts';

export const REQUEST = 'Make the tests pass.';
export const SECOND_REQUEST = 'Add a mean';
export const TEST_COMMAND = 'node test.js';
export const MEAN_COMMAND = 'node mean.test.js';

const say = (text: string): Part => ({ text: `[scripted] ${text}` });
const call = (name: string, args: Record<string, unknown>): Part => ({
  functionCall: { name, args },
});
const edit = (old_string: string, new_string: string): Part =>
  call('replace', { file_path: 'stats.js', old_string, new_string });
const runTests = call('run_shell_command', { command: TEST_COMMAND });

const MEAN = `/** The sum of a list of numbers, over their count. */
export function mean(values) {
  return values.reduce((sum, value) => sum + value, 0) / values.length;
}
`;
const MEAN_TEST = `import assert from 'node:assert';
import { mean } from './mean.js';

assert.equal(mean([10, 2, 9]), 7);
console.log('ok    mean');
`;

const FIRST_TASK: Part[][] = [
  [say('First, the tests.'), runTests, call('read_file', { file_path: 'stats.js' })],
  [
    say('`sort()` compares numbers as text, and `range` subtracts the wrong way round.'),
    edit('.sort();', '.sort((a, b) => a - b);'),
    edit('least - greatest', 'greatest - least'),
    runTests,
  ],
  [say('`median` now sorts by value, and `range` is no longer negative.')],
];
const SECOND_TASK: Part[][] = [
  [
    say('Whatever a second task is asked, this script adds `mean`.'),
    call('write_file', { file_path: 'mean.js', content: MEAN }),
    call('write_file', { file_path: 'mean.test.js', content: MEAN_TEST }),
    call('run_shell_command', { command: MEAN_COMMAND, check: true }),
  ],
  [say('`mean` is new, with a test.')],
];
const AFTERWARDS = [
  say(
    'This is the end of the script. In a project of your own, a real model answers, with a key from https://aistudio.google.com/apikey.',
  ),
];

/** Serves the script on loopback, as the Gemini API would, and gives its address. */
export async function startScriptedModel(): Promise<string> {
  const server = createServer((request, response) => {
    const answer = (body: unknown): void => {
      const { contents, tools } = body as { contents: Message[]; tools?: unknown[] };
      const isFirst = contents.some(({ parts }) =>
        parts.some(({ text }) => text?.includes(REQUEST)),
      );
      const script = isFirst ? FIRST_TASK : SECOND_TASK;
      const turns = contents.filter(({ role }) => role === 'model');
      // A request without tools, as for a better commit message, is no turn of a task.
      const parts = (tools && script[turns.length]) ?? AFTERWARDS;
      const content = { role: 'model', parts };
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
