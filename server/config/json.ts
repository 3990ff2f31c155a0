import { dirname } from 'node:path';
import * as jsonc from 'jsonc-parser';
import type * as z from 'zod';
import { makePrivateFolder, writeAtomically } from '../../base/disk.ts';
import { Failure } from '../../base/errors.ts';
import { realPath } from '../../base/paths.ts';
import { encode, UTF8 } from '../../base/encoding.ts';
import { canWrite } from '../../base/project.ts';
import { describeIssue, formatPlace, readConfigText, readEncoded, type Warn } from './files.ts';

const UNTOUCHED = 'The file was not loaded or changed.';

export interface JsonFile {
  path: string;
  value: unknown;
  /** `path:line:column` of the value at `keys`, or of the nearest one around it. */
  place: (keys: PropertyKey[]) => string;
}

/** Reads JSON with comments. An empty file counts as a missing one. */
export function readJson(path: string, warn?: Warn): JsonFile | undefined {
  const text = readConfigText(path, warn);
  if (text === undefined) return undefined;
  const errors: jsonc.ParseError[] = [];
  let tree: jsonc.Node | undefined;
  try {
    tree = jsonc.parseTree(text, errors, { allowEmptyContent: true, allowTrailingComma: true });
  } catch {
    throw new Failure(`${path}: is nested too deeply. ${UNTOUCHED}`, 'config');
  }
  if (errors[0]) {
    const cause = jsonc
      .printParseErrorCode(errors[0].error)
      .replaceAll(/\B[A-Z]/g, ' $&')
      .toLowerCase()
      .replace(/(.*) expected/, 'expected a $1');
    throw new Failure(
      `${formatPlace(path, text, errors[0].offset)}: ${cause}. ${UNTOUCHED}`,
      'config',
    );
  }
  if (!tree) return undefined;
  const root = tree;
  const place = (keys: PropertyKey[]): string => {
    const node = jsonc.findNodeAtLocation(root, keys as jsonc.JSONPath);
    return node ? formatPlace(path, text, node.offset) : place(keys.slice(0, -1));
  };
  return { path, value: jsonc.getNodeValue(root), place };
}

/** Validates a file's value, or another that was derived from it. */
export function validateJson<T>(
  file: JsonFile,
  schema: z.ZodType<T>,
  value: unknown = file.value,
): T {
  const { data, error } = schema.safeParse(value);
  const issue = error?.issues[0];
  if (!issue) return data as T;
  throw new Failure(`${file.place(issue.path)}: ${describeIssue(issue)}. ${UNTOUCHED}`, 'config');
}

export function readValidJson<T>(path: string, schema: z.ZodType<T>): T | undefined {
  const file = readJson(path);
  return file && validateJson(file, schema);
}

/** Sets one value, or removes it if undefined. Comments, layout and encoding stay. */
export function editJson(path: string, keys: string[], value: unknown): void {
  // This throws for a file with a syntax error, which an edit could damage further.
  readJson(path);
  const original = readEncoded(path) ?? { ...UTF8, text: '\n' };
  const { text } = original;
  const indent = /^[ \t]+(?=")/m.exec(text)?.[0] ?? '  ';
  const formattingOptions = {
    insertSpaces: !indent.includes('\t'),
    tabSize: indent.length,
    eol: text.includes('\r\n') ? '\r\n' : '\n',
  };
  const edits =
    value === undefined
      ? removeProperty(text, keys)
      : jsonc.modify(text, keys, value, { formattingOptions, getInsertionIndex: () => 0 });
  const folder = dirname(realPath(path));
  if (!canWrite(folder))
    throw new Failure(
      `${path}: was not saved, because ${folder} is read-only. Make it writable.`,
      'config',
    );
  makePrivateFolder(dirname(path));
  writeAtomically(realPath(path), encode(jsonc.applyEdits(text, edits), original), {
    newMode: 0o600,
  });
}

/** Removes a property and one comma. The library's own removal takes nearby comments too. */
function removeProperty(text: string, keys: string[]): jsonc.Edit[] {
  const tree = jsonc.parseTree(text, [], { allowTrailingComma: true });
  const property = tree && jsonc.findNodeAtLocation(tree, keys)?.parent;
  if (!property) return [];
  const siblings = property.parent?.children ?? [];
  const commaAfter = (node?: jsonc.Node): jsonc.Edit | undefined => {
    if (!node) return undefined;
    const scanner = jsonc.createScanner(text, true);
    scanner.setPosition(node.offset + node.length);
    scanner.scan();
    const offset = scanner.getTokenOffset();
    return text[offset] === ',' ? { offset, length: 1, content: '' } : undefined;
  };
  const comma = commaAfter(property) ?? commaAfter(siblings[siblings.indexOf(property) - 1]);
  const gap = property.offset - text.slice(0, property.offset).trimEnd().length;
  const blank = /^,?[ \t]*\r?\n/.test(text.slice(property.offset + property.length)) ? gap : 0;
  const edit = { offset: property.offset - blank, length: property.length + blank, content: '' };
  return comma ? [edit, comma] : [edit];
}
