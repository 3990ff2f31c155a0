import type Http from 'node:http';
import { createRequire } from 'node:module';

// On Node 24, `import` of this module also loads all of `fetch`, which opens standard error. Importing
// our SDK must have no such effect.
export const http = createRequire(import.meta.url)('node:http') as typeof Http;
