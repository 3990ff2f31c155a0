import { randomUUID } from 'node:crypto';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import * as z from 'zod';
import { makePrivateFolder, writeAtomically } from '../../../base/disk.ts';
import { Failure } from '../../../base/errors.ts';
import { tryLock, unlock } from '../../../base/lock.ts';
import type { Project } from '../../../base/project.ts';
import type { Endpoint } from '../../config/endpoints.ts';
import { readValidJson } from '../../config/json.ts';

/** Longer than the request that the lock's owner may be waiting for. */
const LOCK_TIMEOUT_MS = 60_000;

const accountSchema = z.lazy(() =>
  z.object({
    label: z.string(),
    clientId: z.string(),
    subject: z.string(),
    /** Set if the last sign-in did not allow the use of the plan. */
    hasDeclined: z.boolean().optional(),
  }),
);
const sessionSchema = z.lazy(() =>
  z.object({
    issuer: z.url(),
    /** The API for which the tokens were issued. They go to no other. */
    resource: z.url(),
    clientId: z.string(),
    accessToken: z.string(),
    refreshToken: z.string(),
    expiresAt: z.number(),
  }),
);
const storeSchema = z.lazy(() =>
  z.object({
    version: z.literal(1),
    hostId: z.string(),
    /** The one last used is first. Each keeps its OAuth client id, even after a sign-out. */
    accounts: z.array(accountSchema),
    session: sessionSchema.optional(),
  }),
);

export type Account = z.infer<typeof accountSchema>;
export type Session = z.infer<typeof sessionSchema>;
type Store = z.infer<typeof storeSchema>;

/** It is in the state folder, since no setting can show that to a confined command. */
export function locateStore({ state }: Project): string {
  return join(dirname(state), 'sign-in', 'openai.json');
}

export function readStore(file: string): Store | undefined {
  return readValidJson(file, storeSchema);
}

/** Whether `file` has a sign-in for the API at `endpoint`. */
export function isSignedIn(file: string, { url }: Endpoint): boolean {
  const session = readStore(file)?.session;
  return session !== undefined && url.href === `${session.resource}/`;
}

/** Lets `change` alter the store while no other process does, and saves it unless that throws. */
export async function changeStore<T>(
  file: string,
  change: (store: Store) => T | Promise<T>,
): Promise<T> {
  makePrivateFolder(dirname(file));
  const lock = `${file}.lock`;
  for (const deadline = Date.now() + LOCK_TIMEOUT_MS; !tryLock(lock); await sleep(20)) {
    if (Date.now() > deadline)
      throw new Failure(`${lock}: another process holds this lock. If none is running, remove it.`);
  }
  try {
    const hostId = `urn:uuid:${randomUUID()}`;
    const store = readStore(file) ?? { version: 1, hostId, accounts: [] };
    const result = await change(store);
    writeAtomically(file, JSON.stringify(store, undefined, 2), { mode: 0o600, newMode: 0o600 });
    return result;
  } finally {
    unlock(lock);
  }
}
