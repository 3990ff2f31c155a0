import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { makePrivateFolder } from '../../proposals/disk.ts';
import { withLock } from '../../proposals/lock.ts';
import { readRecord, writeRecord } from '../../proposals/record-file.ts';
import { ALLOWED_RANK, type PolicyRule, type Rule } from './rules.ts';
import type { Part } from './syntax.ts';

/**
 * The answers of "always" for a project. They are not saved among Gemini CLI's policies,
 * where they would allow the same commands on the real files.
 */
export class Grants {
  readonly #path: string;

  constructor(private readonly state: string) {
    this.#path = join(state, 'approvals');
  }

  rules(): Rule[] {
    return this.#read().map((rule) => ({
      ...rule,
      rank: ALLOWED_RANK,
      source: 'an earlier approval',
    }));
  }

  add(rule: PolicyRule): void {
    withLock(join(makePrivateFolder(this.state), 'lock'), () =>
      writeRecord(this.#path, { rules: [...this.#read(), rule] }),
    );
  }

  clear(): void {
    rmSync(this.#path, { force: true });
  }

  #read(): PolicyRule[] {
    return (readRecord(this.#path) as { rules: PolicyRule[] } | undefined)?.rules ?? [];
  }
}

/** What "always" allows for a command: a program with its subcommand, or else all its words. */
export function prefixFor({ words, text }: Part): string | undefined {
  const hasSubcommands = /^(git|npm|pnpm|yarn|bun|cargo|go|make|just|mvn|gradle|dotnet|eask)$/.test(
    words[0] ?? '',
  );
  const head = words.slice(0, /^(run|exec|x|dlx)$/.test(words[1] ?? '') ? 3 : 2);
  if (hasSubcommands && head.every((word) => /^[a-z][\w:-]*$/i.test(word ?? '')))
    return head.join(' ');
  return words.includes(undefined) ? undefined : text;
}
