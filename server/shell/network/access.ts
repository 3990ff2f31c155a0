import type { LookupAddress } from 'node:dns';
import { lookup } from 'node:dns/promises';
import { isIP } from 'node:net';
import { networkInterfaces } from 'node:os';
import { Failure } from '../../../base/errors.ts';
import type { Environment } from '../../../base/paths.ts';
import { findProxy } from '../../net/proxy.ts';
import { isForbidden, isListed, isLocalhost, nameTarget, type Target } from './hosts.ts';
import { LOOPBACK } from './join.ts';

export interface HostRules {
  /** The hosts of the settings, and those that the user has allowed. */
  list: () => string[];
  /** Asks the user about a host. Gives why not, if they refuse. It is missing if nobody is there. */
  ask?: (host: string) => Promise<string | undefined>;
}

/** How to reach a host: through the company's proxy, or at addresses that have been checked. */
type Route = { proxy: URL } | { addresses: LookupAddress[] };

/** A connection that the rules or the user do not allow. */
export class Refusal extends Failure {}

const HOW_TO_LIST = 'The user can list it in geminiEmacs.confinement.hosts.';

/** Decides which hosts a conversation's confined commands reach, and asks once about any other. */
export class HostAccess {
  /** How many connections have been let through. */
  connections = 0;
  /** Each question that is open or was refused. It gives the reason for refusing. */
  readonly #questions = new Map<string, Promise<string | undefined>>();
  readonly #open = new Set<string>();
  readonly #refusals = new Set<string>();

  /** `env` is the agent's own, which may name a proxy with its password. */
  constructor(
    private readonly rules: HostRules,
    readonly env: Environment,
  ) {}

  get entries(): string[] {
    return this.rules.list();
  }

  get canAsk(): boolean {
    return this.rules.ask !== undefined;
  }

  get isAsking(): boolean {
    return this.#open.size > 0;
  }

  /** Throws a `Refusal` unless `target` may be reached. The name is not looked up before that. */
  async findRoute(target: Target, scheme: 'http' | 'https'): Promise<Route> {
    const { host, port } = target;
    const name = nameTarget(target);
    const own = Object.values(networkInterfaces()).flatMap((some = []) => some.map(toAddress));
    const isBarred = (address: string): boolean =>
      isForbidden({ host: address, port }, this.entries, own);
    const refuseAddress = (address: string): never =>
      this.#refuse(
        `${name} was refused: ${address} is an address of this machine, its link or its cloud. ${HOW_TO_LIST}`,
      );
    if (isIP(host) && !isLocalhost(host) && isBarred(host)) refuseAddress(host);
    if (!isListed(this.entries, target)) await this.#ask(name);

    const url = new URL(`${scheme}://${isIP(host) === 6 ? `[${host}]` : host}:${port}`);
    const proxy = findProxy(url, this.env);
    const finding = host === 'localhost' ? Promise.resolve(LOOPBACK) : lookup(host, { all: true });
    // Behind a company's proxy, often only that can look up a name.
    const found = await finding.catch((error: unknown) => {
      if (proxy) return [];
      throw error;
    });
    const barred = found.map(toAddress).filter(isBarred);
    const addresses = found.filter(({ address }) => !barred.includes(address));
    if (barred[0] && (proxy || addresses.length === 0)) refuseAddress(barred[0]);
    this.connections++;
    return proxy ? { proxy: new URL(proxy) } : { addresses };
  }

  /** What the model should know about connections, once the open questions are answered. */
  async takeNotes(): Promise<string[]> {
    const open = [...this.#open];
    const refusals = await Promise.all(open.map(async (name) => this.#questions.get(name)));
    const late = open.filter((_, i) => !refusals[i]);
    const allowed = late.map((name) => `${name} is allowed now. Run again what gave up on it.`);
    return [...allowed, ...this.takeRefusals()];
  }

  takeRefusals(): string[] {
    const refusals = [...this.#refusals];
    this.#refusals.clear();
    return refusals;
  }

  /** Forgets the answers, so that a host that was refused is asked about again. */
  forgetRefusals(): void {
    for (const name of this.#questions.keys())
      if (!this.#open.has(name)) this.#questions.delete(name);
  }

  async #ask(name: string): Promise<void> {
    if (!this.#questions.has(name)) this.#questions.set(name, this.#askUser(name));
    const refusal = await this.#questions.get(name);
    if (refusal) this.#refuse(refusal);
  }

  async #askUser(name: string): Promise<string | undefined> {
    if (!this.rules.ask) return `${name} was refused, since nobody can be asked. ${HOW_TO_LIST}`;
    this.#open.add(name);
    const refusal = await this.rules.ask(name).catch(() => `${name} was not answered about.`);
    this.#open.delete(name);
    if (refusal) this.#refusals.add(refusal);
    return refusal;
  }

  #refuse(why: string): never {
    this.#refusals.add(why);
    throw new Refusal(why);
  }
}

function toAddress({ address }: { address: string }): string {
  return address;
}
