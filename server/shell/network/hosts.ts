// Which hosts and addresses a list such as `geminiEmacs.confinement.hosts` allows.
import { isIP } from 'node:net';
import { inRanges } from '../../net/address.ts';

/** Where a command wants to connect. The host is in lower case, and an address has no brackets. */
export interface Target {
  host: string;
  port: number;
}

/** This machine, its links, and the metadata services of the clouds. Intranets are not among them. */
const isGuardedAddress = inRanges([
  '0.0.0.0/8',
  '127.0.0.0/8',
  '169.254.0.0/16',
  '100.100.100.200/32',
  '168.63.129.16/32',
  '192.0.0.192/32',
  '::/96',
  'fe80::/10',
  'fd00:ec2::/32',
  'fd20:ce::254/128',
]);

/** IPv6 addresses that stand for an IPv4 one: mapped, through NAT64, or through 6to4. */
const CARRIES_IPV4 = /^(?:0:0:0:0:0:ffff|64:ff9b:0:0:0:0|2002):(\w+):(\w+)/;

/** Reads `host` or `host:port`, with one spelling for each host. Without a port, that is 0. */
export function parseTarget(text: string): Target | undefined {
  const [, name = '', port = 0] = /^(\[[\da-f:.]+\]|[^\s:/?#@\\]+)(?::(\d+))?$/i.exec(text) ?? [];
  if (!URL.canParse(`http://${name}`) || Number(port) > 65_535) return undefined;
  const host = new URL(`http://${name}`).hostname.replaceAll(/^\[|[\].]$/g, '');
  return /^[\w.:*-]+$/.test(host) ? { host, port: Number(port) } : undefined;
}

export function isLocalhost(host: string): boolean {
  return ['localhost', '127.0.0.1', '::1'].includes(host);
}

/** What the user is asked about: a whole host, but only one port of their own machine. */
export function nameTarget({ host, port }: Target): string {
  if (isLocalhost(host)) return `localhost:${port}`;
  return isIP(host) === 6 ? `[${host}]` : host;
}

/** An entry is a host, `*.domain` or `*`, with or without a port. A wildcard is for names alone. */
export function isListed(entries: string[], { host, port }: Target): boolean {
  return entries.some((text) => {
    const entry = parseTarget(text);
    if (!entry || (entry.port !== 0 && entry.port !== port)) return false;
    if (isLocalhost(host)) return isLocalhost(entry.host);
    const isWild = entry.host.startsWith('*') && !isIP(host);
    return isWild ? host.endsWith(entry.host.slice(1)) : entry.host === host;
  });
}

/** The ports of this machine that `entries` name. */
export function listLocalPorts(entries: string[]): number[] {
  return entries
    .map(parseTarget)
    .flatMap((entry) => (entry?.port && isLocalhost(entry.host) ? entry.port : []));
}

/**
 * Whether `address` must not be reached, whatever name led to it. Anyone can point a name at this
 * machine, whose addresses are `own`, so only an entry for the address itself allows that.
 */
export function isForbidden(address: Target, entries: string[], own: string[]): boolean {
  const host = toPlainAddress(address.host);
  const isGuarded = isGuardedAddress(host) || own.map(toPlainAddress).includes(host);
  return isGuarded && !isListed(entries, { ...address, host });
}

function toPlainAddress(address: string): string {
  if (isIP(address) !== 6) return address;
  const host = parseTarget(`[${address.replace(/%.*/, '')}]`)?.host ?? '::';
  const [head = [], tail = []] = host.split('::').map((half) => half.split(':').filter(Boolean));
  const zeros = Array.from({ length: 8 - head.length - tail.length }, () => '0');
  const groups = CARRIES_IPV4.exec([...head, ...zeros, ...tail].join(':'))?.slice(1);
  if (!groups) return host;
  return groups
    .map((group) => Number.parseInt(group, 16))
    .flatMap((number) => [number >> 8, number & 255])
    .join('.');
}
