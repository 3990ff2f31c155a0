import { chmodSync } from 'node:fs';
import { dirname } from 'node:path';
import * as z from 'zod';
import { makePrivateFolder, tryStat, writeAtomically } from '../../base/disk.ts';
import { withLock } from '../../base/lock.ts';
import { readValidJson } from '../config/json.ts';

const text = z.string().optional();
const entrySchema = z.looseObject({
  serverName: z.string(),
  token: z.looseObject({
    accessToken: z.string(),
    refreshToken: text,
    expiresAt: z.number().optional(),
    tokenType: text,
    scope: text,
  }),
  clientId: text,
  clientSecret: text,
  tokenUrl: text,
  mcpServerUrl: text,
  resource: text,
});

/** An entry of mcp-oauth-tokens.json, which is Gemini CLI's file and in its format. */
export type SignIn = z.infer<typeof entrySchema>;

function readAll(file: string): SignIn[] {
  return readValidJson(file, z.array(entrySchema)) ?? [];
}

/** The address must match too, so that a token never goes to another server of the same name. */
export function findSignIn(file: string, name: string, url: string): SignIn | undefined {
  return readAll(file).find(
    ({ serverName, mcpServerUrl }) => serverName === name && mcpServerUrl === url,
  );
}

/** Stores a server's sign-in, or with none removes it. */
export function storeSignIn(file: string, name: string, signIn?: SignIn): void {
  makePrivateFolder(dirname(file));
  withLock(`${file}.lock`, () => {
    const all = [
      ...readAll(file).filter(({ serverName }) => serverName !== name),
      ...(signIn ? [{ ...signIn, updatedAt: Date.now() }] : []),
    ];
    if (tryStat(file)) chmodSync(file, 0o600);
    writeAtomically(file, JSON.stringify(all, undefined, 2), { newMode: 0o600 });
  });
}
