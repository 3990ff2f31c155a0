// Google's client makes a part for every service that it has, so a bundler can drop none of them.
// We use only `models`. The rest is two thirds of the code, which would be parsed at every start.
import { readFileSync } from 'node:fs';

const UNUSED = [
  // The getters, which come before the constructor.
  /(?<=^class GoogleGenAI \{\n)[^]*?(?=^ {4}constructor)/m,
  /(?<=^ {8}this\.models = new Models\(this\.apiClient\);\n)[^}]*(?=^ {4}\})/m,
  // All exports, each of which would keep its code.
  /(?<=^export \{).*(?=\};$)/m,
];

export const onlyModels = {
  name: 'only-models',
  setup({ onLoad }) {
    onLoad({ filter: /\/@google\/genai\/dist\/web\/index\.mjs$/ }, ({ path }) => {
      const source = readFileSync(path, 'utf8');
      const missing = UNUSED.find((part) => !part.test(source));
      if (missing) throw new Error(`${path} no longer has ${missing}.`);
      const kept = UNUSED.reduce((text, part) => text.replace(part, ''), source);
      return { contents: `${kept}\nexport { GoogleGenAI };` };
    });
  },
};
