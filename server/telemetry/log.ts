import { appendFileSync, mkdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { errorMessage, Failure } from '../../base/errors.ts';

export type Attributes = Record<string, string | number | boolean | undefined>;

/** Where audit events go. */
export interface Log {
  emit: (name: string, attributes: Attributes) => void;
  close?: () => Promise<void>;
}

/** A line of JSON for each event. `onError` is called for each that cannot be written. */
export function openFileLog(file: string, onError: (cause: string) => void): Log {
  const append = (text: string): void => appendFileSync(file, text, { mode: 0o600 });
  try {
    mkdirSync(dirname(file), { recursive: true });
    append('');
  } catch (error) {
    const cause = errorMessage(error);
    throw new Failure(`${file}: the audit log cannot be written (${cause}).`, 'config');
  }
  return {
    emit(_name, attributes) {
      const timestamp = new Date().toISOString();
      try {
        append(`${JSON.stringify({ version: 1, timestamp, attributes })}\n`);
      } catch (error) {
        onError(errorMessage(error));
      }
    },
  };
}
