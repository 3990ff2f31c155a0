// The fake endpoints as a program, which serves all the tests of one Emacs. Each line of input is
// `{ folder, vendor }`, and is answered with the address of a new endpoint: Google's, unless a
// vendor is named. It takes replies from FOLDER/replies, a JSON value to a line, waiting for more
// if need be, and logs requests to FOLDER/requests. A line with another folder ends the earlier ones.
import { once } from 'node:events';
import { appendFileSync, readFileSync, watch } from 'node:fs';
import { createInterface } from 'node:readline';
import { startFakeGemini } from './fake-gemini.ts';
import { startFakeVendor } from './fake-vendors.ts';
import { startFakeChatGpt } from './vendors/chatgpt.ts';

async function startEndpoint(folder, vendor) {
  const watcher = watch(`${folder}/replies`);
  let served = 0;
  const next = async (request) => {
    try {
      appendFileSync(`${folder}/requests`, `${JSON.stringify(request)}\n`);
      for (const number = served++; ; await once(watcher, 'change')) {
        const line = readFileSync(`${folder}/replies`, 'utf8').split('\n').slice(0, -1)[number];
        if (line) return JSON.parse(line);
      }
    } catch (error) {
      // The test has ended and removed its folder. The next one still needs this process.
      return { status: 400, body: String(error) };
    }
  };
  const start = { gemini: startFakeGemini, chatgpt: startFakeChatGpt }[vendor || 'gemini'];
  const server = await (start?.(next) ?? startFakeVendor(vendor, next));
  return { folder, url: server.url, parts: [watcher, server] };
}

const open = [];
for await (const line of createInterface(process.stdin)) {
  const { folder, vendor } = JSON.parse(line);
  if (open[0]?.folder !== folder)
    for (const part of open.splice(0).flatMap(({ parts }) => parts)) part.close();
  open.push(await startEndpoint(folder, vendor));
  console.log(open.at(-1).url);
}
process.exit();
