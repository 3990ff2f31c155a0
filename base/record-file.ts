import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import { type Content, writeAtomically } from './disk.ts';
import { Failure, tryTo, unlessMissing } from './errors.ts';
import { isLink } from './link.ts';

/** The format of the spool's files: a line of JSON, then the bytes of the fields that it lists. */
const VERSION = 1;
/** The same, for a record that holds a link. An older release would take that for a file. */
const WITH_LINK = 2;

interface Header {
  version: number;
  fields: Record<string, unknown>;
  sizes: Record<string, number>;
}

export function writeRecord(path: string, record: object): void {
  writeAtomically(path, encodeRecord(record), { newMode: 0o600 });
}

/** The same without waiting for the disk, for what changes often and may be lost in a power cut. */
export function replaceRecord(path: string, record: object): void {
  const draft = `${path}.${process.pid}`;
  writeFileSync(draft, encodeRecord(record), { mode: 0o600 });
  renameSync(draft, path);
}

export function encodeRecord(record: object): Buffer {
  const header: Header = { version: VERSION, fields: {}, sizes: {} };
  const blobs: Buffer[] = [];
  for (const [key, value] of Object.entries(record) as [string, Content | string][]) {
    if (Buffer.isBuffer(value)) {
      header.sizes[key] = value.length;
      if (isLink(value)) header.version = WITH_LINK;
      blobs.push(value);
    } else {
      header.fields[key] = value;
    }
  }
  return Buffer.concat([Buffer.from(`${JSON.stringify(header)}\n`), ...blobs]);
}

export function readRecord(path: string): unknown {
  const bytes = unlessMissing(() => readFileSync(path));
  if (!bytes) return undefined;
  const damaged = (): Failure =>
    new Failure(`${path}: this file of the spool is damaged. Move it away to go on without it.`);
  let at = bytes.indexOf('\n') + 1;
  const header = tryTo(() => JSON.parse(bytes.toString('utf8', 0, at)) as Partial<Header> | null);
  if (typeof header?.version !== 'number') throw damaged();
  if (header.version !== VERSION) checkVersion(path, header.version, WITH_LINK);
  const record = { ...header.fields };
  for (const [key, size] of Object.entries(header.sizes ?? {})) {
    record[key] = bytes.subarray(at, (at += size));
  }
  if (at !== bytes.length) throw damaged();
  return record;
}

export function checkVersion(path: string, found: unknown, known: number): void {
  if (found === known) return;
  throw new Failure(
    `${path}: is in format ${String(found)}, and this gemini-emacs reads format ${known}. ` +
      'Upgrade gemini-emacs. The file was not changed.',
  );
}
