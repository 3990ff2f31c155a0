import { closeSync, existsSync, openSync, readSync, statSync } from 'node:fs';
import { basename, join } from 'node:path';
import { Failure } from '../../base/errors.ts';
import { findFiles } from '../config/files.ts';
import { parseEntries } from './log.ts';

const ID = /^\w[\w-]{0,99}$/;

export interface SavedConversation {
  id: string;
  title: string;
  /** When it last changed, in ISO 8601. */
  updated: string;
}

/** The project's conversations, newest first. */
export function savedConversations(state: string): SavedConversation[] {
  return findFiles(join(state, 'conversations'), '.jsonl')
    .flatMap((path) => {
      const title = readTitle(path);
      const updated = statSync(path).mtime.toISOString();
      return title === undefined ? [] : [{ id: basename(path, '.jsonl'), title, updated }];
    })
    .toSorted((a, b) => b.updated.localeCompare(a.updated));
}

/** Finds `latest`, or a conversation by its id or the start of it. */
export function findSaved(state: string, wanted: string): { id: string; title?: string } {
  const all = savedConversations(state);
  const similar = all.filter(({ id }) => id.startsWith(wanted));
  // One that was begun, and never had a prompt, is not listed.
  const unused = ID.test(wanted) && existsSync(logPath(state, wanted)) ? { id: wanted } : undefined;
  const found =
    wanted === 'latest'
      ? all[0]
      : (all.find(({ id }) => id === wanted) ??
        unused ??
        (similar.length === 1 ? similar[0] : undefined));
  if (found) return found;
  throw new Failure(
    `This project has no saved conversation "${wanted}". See --list-sessions.`,
    'input',
  );
}

export function logPath(state: string, id: string): string {
  if (!ID.test(id)) throw new Failure('A session id has only letters, digits, - and _.', 'input');
  return join(state, 'conversations', `${id}.jsonl`);
}

/** Reads only the start, since a log can be long. Gives undefined if it has had no prompt. */
function readTitle(path: string): string | undefined {
  const buffer = Buffer.alloc(4096);
  const fd = openSync(path, 'r');
  const start = buffer.toString('utf8', 0, readSync(fd, buffer));
  closeSync(fd);
  const title = parseEntries(start).find((entry) => entry.title !== undefined)?.title;
  return title ?? (/^\{"(add|turn)"/m.test(start) ? '' : undefined);
}
