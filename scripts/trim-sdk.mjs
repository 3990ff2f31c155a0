// Changes to the web build of Google's SDK, which make it quicker and leave its requests as they are.
import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';

const LIGHT_CLASSES = JSON.stringify(resolve('server/model/gemini/light-classes.ts'));

const CHANGES = [
  // The client makes a part for every service, so a bundler can drop none. We use only `models`, and
  // the rest is two thirds of the code. These are its getters, its parts, and all other exports.
  [/(?<=^class GoogleGenAI \{\n)[^]*?(?=^ {4}constructor)/m, ''],
  [/(?<=^ {8}this\.models = new Models\(this\.apiClient\);\n)[^}]*(?=^ {4}\})/m, ''],
  [/(?<=^export \{).*(?=\};$)/m, 'GoogleGenAI'],
  // This closure makes V8 allocate in every call of a function that runs twenty times for each part.
  [
    /arrayData\.map\(\(d\) => getValueByPath\(d, keys\.slice\(i \+ 1\), defaultValue\)\)/,
    'getValuesByPath(arrayData, keys.slice(i + 1), defaultValue)',
  ],
];

const ADDITIONS = `
import { LightHeaders as Headers, LightResponse as Response } from ${LIGHT_CLASSES};
function getValuesByPath(items, keys, fallback) {
  return items.map((item) => getValueByPath(item, keys, fallback));
}`;

export const trimSdk = {
  name: 'trim-sdk',
  setup({ onLoad }) {
    onLoad({ filter: /\/@google\/genai\/dist\/web\/index\.mjs$/ }, ({ path }) => {
      const source = readFileSync(path, 'utf8');
      const missing = CHANGES.find(([part]) => !part.test(source));
      if (missing) throw new Error(`${path} no longer has ${missing[0]}.`);
      const changed = CHANGES.reduce((text, [part, by]) => text.replace(part, by), source);
      return { contents: changed + ADDITIONS };
    });
  },
};
