import { randomUUID } from 'node:crypto';
import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import { makePrivateFolder } from '../../base/disk.ts';
import { errorMessage } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';

/** Output of any size in bounded memory: its head and tail, and the whole in a file. */
export class Output {
  #head = '';
  #tail = '';
  #length = 0;
  #saved = 0;
  #file?: string;
  #trouble?: string;

  constructor(
    private readonly folder: string,
    private readonly limit: number,
  ) {}

  add(text: string): void {
    this.#length += text.length;
    if (this.#length <= this.limit) {
      this.#head += text;
    } else if (this.#tail === '') {
      const all = this.#head + text;
      this.#save(all);
      [this.#head, this.#tail] = [all.slice(0, this.limit / 4), all.slice(-this.limit * 0.75)];
    } else {
      this.#save(text);
      this.#tail = (this.#tail + text).slice(-this.limit * 0.75);
    }
  }

  /** Plain text, as a terminal would have left it. */
  toString(): string {
    if (this.#tail === '') return plain(this.#head);
    const omitted = this.#length - this.#head.length - this.#tail.length;
    const whole = this.#saved < LIMITS.fileBytes ? 'The whole' : 'The start';
    const where = this.#trouble ?? `${whole} is in ${this.#file} (for the file tools)`;
    return `${plain(this.#head)}\n[… ${omitted} characters left out. ${where} …]\n${plain(this.#tail)}`;
  }

  #save(text: string): void {
    const bytes = Buffer.from(text.replaceAll('\0', '')).subarray(
      0,
      LIMITS.fileBytes - this.#saved,
    );
    if (bytes.length === 0 || this.#trouble) return;
    try {
      this.#file ??= join(makePrivateFolder(this.folder), `${randomUUID().slice(0, 8)}.log`);
      appendFileSync(this.#file, bytes, { mode: 0o600 });
      this.#saved += bytes.length;
    } catch (error) {
      this.#trouble = `They could not be saved: ${errorMessage(error)}`;
    }
  }
}

function plain(text: string): string {
  return stripVTControlCharacters(text.toWellFormed())
    .split('\n')
    .map((line) => line.split('\r').findLast(Boolean) ?? '')
    .join('\n');
}
