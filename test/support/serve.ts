// The fake endpoint as a program, for Emacs. It takes replies from FOLDER/replies, a JSON value
// to a line, waiting for more if need be, and logs requests to FOLDER/requests. A second argument names
// another vendor than Google.
import { appendFileSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { startFakeGemini } from './fake-gemini.ts';
import { startFakeVendor } from './fake-vendors.ts';

const [folder, vendor] = process.argv.slice(2);
let served = 0;
const next = async (request) => {
  appendFileSync(`${folder}/requests`, `${JSON.stringify(request)}\n`);
  for (const number = served++; ; await sleep(10)) {
    const line = readFileSync(`${folder}/replies`, 'utf8').split('\n').slice(0, -1)[number];
    if (line) return JSON.parse(line);
  }
};
const { url } = await (vendor ? startFakeVendor(vendor, next) : startFakeGemini(next));
console.log(url);
process.stdin.resume().on('end', () => process.exit());
