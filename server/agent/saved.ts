import { closeSync, existsSync, openSync, readSync, statSync } from 'node:fs';
import { basename, join } from 'node:path';
import { Failure } from '../../base/errors.ts';
import { DEFAULT_TASK } from '../../proposals/spool/types.ts';
import { findFiles } from '../config/files.ts';
import { type Entry, parseEntries } from './log.ts';

const ID = /^\w[\w-]{0,99}$/;

export interface SavedConversation {
  id: string;
  title: string;
  /** When it last changed, in ISO 8601. */
  updated: string;
}

/** The conversations of the task with this id, newest first. */
export function savedConversations(
  state: string,
  task: string = DEFAULT_TASK,
): SavedConversation[] {
  return listAll(state).flatMap(({ task: own, ...saved }) => (own === task ? saved : []));
}

function listAll(state: string): (SavedConversation & { task: string })[] {
  return findFiles(join(state, 'conversations'), '.jsonl')
    .flatMap((path) => {
      const { title, task = DEFAULT_TASK } = readStart(path);
      const updated = statSync(path).mtime.toISOString();
      return title === undefined ? [] : [{ id: basename(path, '.jsonl'), title, updated, task }];
    })
    .toSorted((a, b) => b.updated.localeCompare(a.updated));
}

/** Finds the `latest` of a task, or any conversation by its id or the start of it. */
export function findSaved(
  state: string,
  wanted: string,
  task: string = DEFAULT_TASK,
): { id: string; title?: string } {
  const all = listAll(state);
  const exact = all.find((one) => (wanted === 'latest' ? one.task === task : one.id === wanted));
  if (exact) return exact;
  if (wanted !== 'latest') {
    // One that was begun, and never had a prompt, is not listed.
    if (ID.test(wanted) && existsSync(logPath(state, wanted))) return { id: wanted };
    const [only, ...others] = all.filter(({ id }) => id.startsWith(wanted));
    if (only && others.length === 0) return only;
  }
  throw new Failure(
    `This project has no saved conversation "${wanted}". See --list-sessions.`,
    'input',
  );
}

export function logPath(state: string, id: string): string {
  if (!ID.test(id)) throw new Failure('A session id has only letters, digits, - and _.', 'input');
  return join(state, 'conversations', `${id}.jsonl`);
}

/** Reads only the start, since a log can be long. It has no title if it has had no prompt. */
function readStart(path: string): Pick<Entry, 'title' | 'task'> {
  const buffer = Buffer.alloc(4096);
  const fd = openSync(path, 'r');
  const start = buffer.toString('utf8', 0, readSync(fd, buffer));
  closeSync(fd);
  const entries = parseEntries(start);
  const title = entries.find((entry) => entry.title !== undefined)?.title;
  const untitled = /^\{"(add|turn)"/m.test(start) ? '' : undefined;
  return { title: title ?? untitled, task: entries[0]?.task };
}
