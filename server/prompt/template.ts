import { Failure } from '../../base/errors.ts';
import type { ToolResult } from '../agent/tool.ts';
import { joinPlainParts, type Part } from '../model/messages.ts';
import { interpolate } from '../shell/interpolate.ts';
import { resultToParts } from './input.ts';

const ARGS = /\{\{args\}\}/g;

export interface Piece {
  kind: 'text' | 'file' | 'shell';
  /** May hold `{{args}}`. */
  source: string;
}

/** What gives the text for `@{path}` and for `!{command}`. */
export interface Injections {
  file: (path: string) => Promise<ToolResult>;
  shell: (command: string) => Promise<string>;
}

/** Cuts a command's prompt into text, `@{path}` and `!{command}`. Braces inside must balance. */
export function parseTemplate(template: string): Piece[] {
  const pieces: Piece[] = [];
  let done = 0;
  for (const { index, 0: opener } of template.matchAll(/[@!]\{/g)) {
    if (index < done || template.startsWith('{{args}}', index + 1)) continue;
    const end = closingBrace(template, index + 1);
    pieces.push(
      { kind: 'text', source: template.slice(done, index) },
      { kind: opener === '@{' ? 'file' : 'shell', source: template.slice(index + 2, end).trim() },
    );
    done = end + 1;
  }
  return [...pieces, { kind: 'text', source: template.slice(done) }];
}

function closingBrace(template: string, opening: number): number {
  let depth = 0;
  for (let at = opening; at < template.length; at++) {
    depth += Number(template[at] === '{') - Number(template[at] === '}');
    if (depth === 0) return at;
  }
  throw new Failure(`the prompt has a ${template[opening - 1]}{ that is never closed`, 'config');
}

/** Text from arguments, files and commands is not expanded again, so it cannot inject a command. */
export async function expandTemplate(
  pieces: Piece[],
  name: string,
  args: string,
  inject: Injections,
): Promise<Part[]> {
  const parts: Part[] = [];
  for (const { kind, source } of pieces) {
    const filled = source.replaceAll(ARGS, () => args);
    if (kind === 'text') parts.push({ text: filled });
    else if (kind === 'file') parts.push(...resultToParts(await inject.file(filled)));
    else if (source)
      parts.push({ text: await inject.shell(interpolate(source, ARGS, () => args)) });
  }
  if (args && !pieces.some(({ source }) => source.includes('{{args}}')))
    parts.push({ text: `\n\n/${name} ${args}` });
  return joinPlainParts(parts);
}
