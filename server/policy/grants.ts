import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { makePrivateFolder } from '../../base/disk.ts';
import { withLock } from '../../base/lock.ts';
import { readRecord, writeRecord } from '../../base/record-file.ts';
import type { Config } from '../config/config.ts';
import { ALLOWED_RANK, type PolicyRule, type Rule, SHELL_TOOL } from './rules.ts';
import type { CommandPart } from './syntax.ts';

/** A rule that the user made by answering "always", with the words in which it was offered. */
export interface Grant extends PolicyRule {
  label: string;
  /** Set if it allows confined commands to connect to this host, rather than allowing a tool. */
  host?: string;
}

/**
 * The answers of "always" for a project. They are not saved among Gemini CLI's policies,
 * where they would allow the same commands on the real files.
 */
export class Grants {
  readonly #path: string;

  constructor(private readonly state: string) {
    this.#path = join(state, 'approvals');
  }

  rules(): (Rule & Grant)[] {
    return this.#read().map((rule) => ({
      ...rule,
      rank: ALLOWED_RANK,
      source: 'an earlier approval',
    }));
  }

  listHosts(): string[] {
    return this.#read().flatMap(({ host }) => host ?? []);
  }

  addHost(host: string): void {
    // No tool has this name, so as a rule it allows nothing, also in an older release.
    this.add({ toolName: 'a host', decision: 'allow', label: `connections to ${host}`, host });
  }

  add(...grants: Grant[]): void {
    withLock(join(makePrivateFolder(this.state), 'lock'), () =>
      writeRecord(this.#path, { rules: [...this.#read(), ...grants] }),
    );
  }

  clear(): void {
    rmSync(this.#path, { force: true });
  }

  #read(): Grant[] {
    return (readRecord(this.#path) as { rules: Grant[] } | undefined)?.rules ?? [];
  }
}

/** There are none where `security.disableAlwaysAllow` is set. */
export function openGrants({ settings, project }: Config): Grants | undefined {
  return settings.security?.disableAlwaysAllow ? undefined : new Grants(project.state);
}

/** What "always" allows: a build tool's subcommand with any arguments, else the exact command. */
export function grantForCommand({ words, text }: CommandPart): Grant | undefined {
  const rule = { toolName: SHELL_TOOL, decision: 'allow' } as const;
  const hasSubcommands = /^(git|npm|pnpm|yarn|bun|cargo|go|make|just|mvn|gradle|dotnet|eask)$/.test(
    words[0] ?? '',
  );
  const length = /^(run|exec|x|dlx)$/.test(words[1] ?? '') ? 3 : 2;
  const head = words.slice(0, length).filter((word) => /^[a-z][\w:-]*$/i.test(word ?? ''));
  if (hasSubcommands && head.length === length)
    return { ...rule, commandPrefix: head.join(' '), label: `${head.join(' ')} …` };
  if (words.includes(undefined)) return undefined;
  return { ...rule, commandRegex: `${text.replaceAll(/[^\w\s]/g, '\\$&')}$`, label: text };
}
