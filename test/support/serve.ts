// The fake endpoint as a program, for Emacs. It takes replies from FOLDER/replies, a JSON value
// to a line, waiting for more if need be, and logs requests to FOLDER/requests.
import { appendFileSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { startFakeGemini } from './fake-gemini.ts';

const folder = process.argv[2];
let served = 0;
const { url } = await startFakeGemini(async (request) => {
  appendFileSync(`${folder}/requests`, `${JSON.stringify(request)}\n`);
  for (const number = served++; ; await sleep(10)) {
    const line = readFileSync(`${folder}/replies`, 'utf8').split('\n').slice(0, -1)[number];
    if (line) return JSON.parse(line);
  }
});
console.log(url);
process.stdin.resume().on('end', () => process.exit());
