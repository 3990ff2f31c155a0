import type { Part } from '@google/genai';
import { Failure } from '../../proposals/errors.ts';
import type { ToolResult } from '../agent/tool.ts';
import { interpolate } from '../shell/interpolate.ts';
import { partsOfResult } from './input.ts';

const ARGS = /\{\{args\}\}/g;

export interface Piece {
  kind: 'text' | 'file' | 'shell';
  /** May hold `{{args}}`. */
  source: string;
}

export interface Injections {
  file: (path: string) => Promise<ToolResult>;
  shell: (command: string) => Promise<string>;
}

/** Cuts a command's prompt into text, `@{path}` and `!{command}`. Braces inside must balance. */
export function parseTemplate(template: string): Piece[] {
  const pieces: Piece[] = [];
  let done = 0;
  for (const { index, 0: opener } of template.matchAll(/[@!]\{/g)) {
    if (index < done || /^\{\{args\}\}/.test(template.slice(index + 1, index + 9))) continue;
    let end = index + 2;
    for (
      let depth = 1;
      (depth += Number(template[end] === '{') - Number(template[end] === '}')) > 0;
      end++
    ) {
      if (end >= template.length)
        throw new Failure(`the prompt has a ${opener} that is never closed`, 'config');
    }
    pieces.push(
      { kind: 'text', source: template.slice(done, index) },
      { kind: opener === '@{' ? 'file' : 'shell', source: template.slice(index + 2, end).trim() },
    );
    done = end + 1;
  }
  return [...pieces, { kind: 'text', source: template.slice(done) }];
}

/** Expands each piece once. What comes from arguments, files and commands is never looked at again. */
export async function expandTemplate(
  pieces: Piece[],
  name: string,
  args: string,
  inject: Injections,
): Promise<Part[]> {
  const parts: Part[] = [];
  const add = (part: Part): void => {
    const last = parts.at(-1);
    if (last?.text !== undefined && part.text !== undefined) last.text += part.text;
    else if (part.text !== '') parts.push(part);
  };
  for (const { kind, source } of pieces) {
    const filled = source.replaceAll(ARGS, () => args);
    if (kind === 'text') add({ text: filled });
    else if (kind === 'file') partsOfResult(await inject.file(filled)).forEach(add);
    else if (source) add({ text: await inject.shell(interpolate(source, ARGS, () => args)) });
  }
  if (args && !pieces.some(({ source }) => source.includes('{{args}}')))
    add({ text: `\n\n/${name} ${args}` });
  return parts;
}
