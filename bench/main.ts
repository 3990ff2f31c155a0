import { compare } from './compare.ts';
import { editor } from './editor.ts';
import { growth } from './growth.ts';

const chosen = process.argv.slice(2);
for (const [name, run] of Object.entries({ compare, editor, growth })) {
  if (chosen.length === 0 || chosen.includes(name)) await run();
}
