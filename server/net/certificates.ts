import { X509Certificate } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { Agent } from 'node:https';
import { delimiter, join } from 'node:path';
import tls from 'node:tls';
import { errorMessage, hasCode, tryTo } from '../../base/errors.ts';
import type { Environment } from '../../base/paths.ts';

const FILE_VARIABLES = [
  'SSL_CERT_FILE',
  'NODE_EXTRA_CA_CERTS',
  'REQUESTS_CA_BUNDLE',
  'CURL_CA_BUNDLE',
];
/** Where Debian, Fedora, openSUSE, and Alpine or macOS keep what the machine trusts. */
const SYSTEM_BUNDLES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
  '/etc/ssl/cert.pem',
];
const PEM = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g;

/** Node's own certificate authorities, with the machine's and those that the environment names. */
export interface Authorities {
  secureContext: tls.SecureContext;
  /** For direct requests. Node's own pool would lend a connection to callers that trust fewer. */
  agent: Agent;
  /** What was named and could not be used, as sentences. */
  problems: string[];
}

const loaded = new Map<string, Authorities>();

function keyOf(env: Environment): string {
  return JSON.stringify([...FILE_VARIABLES, 'SSL_CERT_DIR'].map((name) => env[name]));
}

/** The authorities for `env`, if an earlier request has needed them. */
export function loadedAuthorities(env: Environment): Authorities | undefined {
  return loaded.get(keyOf(env));
}

/** Parses some hundreds of certificates, so it is best left until Node's own have failed. */
export function loadAuthorities(env: Environment): Authorities {
  const problems: string[] = [];
  const readNamed = (variable: string, path: string, read: typeof readFolder): string[] => {
    try {
      return read(path);
    } catch (error) {
      problems.push(`${variable} names ${path}, which cannot be used (${errorMessage(error)}).`);
      return [];
    }
  };
  // Node 22.15 and later can read the keychain of macOS.
  const { getCACertificates } = tls as { getCACertificates?: (store: string) => string[] };
  const certificates = [
    ...tls.rootCertificates,
    ...(getCACertificates?.('system') ?? []),
    // The `ca` option replaces all that Node trusts, so NODE_EXTRA_CA_CERTS must be included too.
    ...[...SYSTEM_BUNDLES, process.env.NODE_EXTRA_CA_CERTS ?? []].flat().flatMap(readIfUsable),
    ...FILE_VARIABLES.flatMap((name) => (env[name] ? readNamed(name, env[name], readFile) : [])),
    ...(env.SSL_CERT_DIR ?? '')
      .split(delimiter)
      .flatMap((folder) => (folder ? readNamed('SSL_CERT_DIR', folder, readFolder) : [])),
  ];
  const secureContext = tls.createSecureContext({ ca: [...new Set(certificates)] });
  const agent = new Agent({ secureContext, keepAlive: true, timeout: 5000 });
  const authorities = { secureContext, agent, problems };
  loaded.set(keyOf(env), authorities);
  return authorities;
}

export function isUnknownAuthority(error: unknown): error is Error {
  return hasCode(
    error,
    'DEPTH_ZERO_SELF_SIGNED_CERT',
    'SELF_SIGNED_CERT_IN_CHAIN',
    'UNABLE_TO_GET_ISSUER_CERT',
    'UNABLE_TO_GET_ISSUER_CERT_LOCALLY',
    'UNABLE_TO_VERIFY_LEAF_SIGNATURE',
  );
}

/** The certificates of a file in PEM, or the one of a file in DER, which Windows exports. */
function readFile(path: string): string[] {
  const bytes = readFileSync(path);
  try {
    return bytes.toString().match(PEM) ?? [new X509Certificate(bytes).toString()];
  } catch {
    throw new Error('it holds no certificate');
  }
}

function readIfUsable(path: string): string[] {
  return tryTo(() => readFile(path)) ?? [];
}

function readFolder(folder: string): string[] {
  return readdirSync(folder).flatMap((name) => readIfUsable(join(folder, name)));
}
