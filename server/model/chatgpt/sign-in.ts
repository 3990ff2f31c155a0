// The sign-in that OpenAI offers to open-source programs (developers.openai.com/siwc). We have no
// client id of our own: each account's first sign-in registers one.
import { createHash, randomBytes } from 'node:crypto';
import { createLocalJWKSet, type JSONWebKeySet, type JWTPayload, jwtVerify } from 'jose';
import { errorMessage, Failure } from '../../../base/errors.ts';
import type { Environment } from '../../../base/paths.ts';
import { isLoopback } from '../../net/address.ts';
import { type Callback, listenForCallback } from './callback.ts';
import { type Account, changeStore, readStore, type Session } from './store.ts';
import { askIssuer, type Client, requestGrant, revoke, toSession } from './tokens.ts';

const UNREGISTERED = 'dynamic_agent_client';
const PLAN_SCOPE = 'chatgpt.tokens.use.direct';
const SCOPES = `openid profile email offline_access resource.invoke ${PLAN_SCOPE}`;

type Service = Pick<Session, 'issuer' | 'resource'>;

interface SignInOptions {
  /** The user's name for the account. By default it is the one last used. */
  label?: string;
  /** Has the user visit `url`. */
  visit: (url: string, callback: Callback) => void;
}

/** Signs in, and gives the account. An earlier sign-in stays until this one has been verified. */
export async function signIn(
  file: string,
  env: Environment,
  options: SignInOptions,
): Promise<{ label: string; email?: string }> {
  const service = findService(env);
  const { hostId, accounts } = await changeStore(file, (store) => store);
  const { label = accounts[0]?.label ?? 'default', visit } = options;
  const known = accounts.find((one) => one.label === label);
  const [state, nonce, verifier] = [makeSecret(), makeSecret(), makeSecret()];
  const callback = await listenForCallback(state);
  const query = new URLSearchParams({
    client_id: known?.clientId ?? UNREGISTERED,
    ...(!known && { agent_name_hint: 'gemini-emacs' }),
    // OpenAI remembers the answer, and asks again only if it is told to.
    ...(known?.hasDeclined && { prompt: 'consent' }),
    ext_agent_host_id: hostId,
    response_type: 'code',
    redirect_uri: callback.url,
    scope: SCOPES,
    resource: service.resource,
    state,
    nonce,
    code_challenge: createHash('sha256').update(verifier).digest('base64url'),
    code_challenge_method: 'S256',
  });
  visit(`${service.issuer}/api/accounts/authorize?${query.toString()}`, callback);
  const { code, clientId } = readCallback(await callback.result.finally(callback.close), known);

  const client = { ...service, clientId };
  const grant = await requestGrant(client, env, {
    grant_type: 'authorization_code',
    code,
    code_verifier: verifier,
    redirect_uri: callback.url,
  });
  const { sub: subject = '', email } = await verifyIdentity(grant.id_token, client, nonce, env);
  if (known && known.subject !== subject) throw describeOtherAccount(known);
  const refreshToken = grant.scope?.split(' ').includes(PLAN_SCOPE) && grant.refresh_token;
  const session = refreshToken ? toSession(client, grant, refreshToken) : undefined;
  await save(file, env, { label, clientId, subject, hasDeclined: !session }, session);
  if (!session)
    throw fail(
      'You did not allow the use of your plan, or it is not eligible. Sign in again to allow it, or set OPENAI_API_KEY.',
    );
  return { label, email: typeof email === 'string' ? email : undefined };
}

/** Forgets the tokens, and says whether there were any, and whether OpenAI has revoked them. */
export async function signOut(
  file: string,
  env: Environment,
): Promise<'none' | 'revoked' | 'forgotten'> {
  if (!readStore(file)?.session) return 'none';
  const ended = await changeStore(file, (store) => {
    const { session } = store;
    delete store.session;
    return session;
  });
  return ended && (await revoke(ended, env)) ? 'revoked' : 'forgotten';
}

/** A test's fake stands in for both of OpenAI's hosts, so that no real token can reach it. */
function findService({ GEMINI_EMACS_FAKE_OPENAI: fake }: Environment): Service {
  if (!fake) return { issuer: 'https://auth.openai.com', resource: 'https://api.openai.com/v1' };
  if (!URL.canParse(fake) || !isLoopback(new URL(fake)))
    throw new Failure('GEMINI_EMACS_FAKE_OPENAI must be an address on this machine.', 'config');
  return { issuer: fake, resource: `${fake}/v1` };
}

function readCallback(query: URLSearchParams, known?: Account): { code: string; clientId: string } {
  const [code, error] = [query.get('code'), query.get('error')];
  const clientId = query.get('client_id') ?? known?.clientId;
  if (error) throw fail(`OpenAI says: ${query.get('error_description') ?? error}`);
  if (!code || !clientId || clientId === UNREGISTERED)
    throw fail('OpenAI sent no code, or registered no client.');
  if (known && known.clientId !== clientId) throw describeOtherAccount(known);
  return { code, clientId };
}

async function verifyIdentity(
  idToken: string | undefined,
  { issuer, clientId }: Client,
  nonce: string,
  env: Environment,
): Promise<JWTPayload> {
  const keys = (await askIssuer(issuer, '/.well-known/jwks.json', env)) as JSONWebKeySet;
  try {
    const { payload } = await jwtVerify(idToken ?? '', createLocalJWKSet(keys), {
      issuer,
      audience: clientId,
      requiredClaims: ['sub', 'exp'],
      clockTolerance: 60,
    });
    if (payload.nonce !== nonce) throw new Error('it is of another sign-in');
    return payload;
  } catch (error) {
    throw fail(`The ID token is not valid: ${errorMessage(error)}.`);
  }
}

/** Without a `session` only the registration is kept, so that the next try does not make another. */
async function save(
  file: string,
  env: Environment,
  account: Account,
  session?: Session,
): Promise<void> {
  const replaced = await changeStore(file, (store) => {
    const earlier = session && store.session;
    const others = store.accounts.filter(({ label }) => label !== account.label);
    store.accounts = session ? [account, ...others] : [...others, account];
    store.session = session ?? store.session;
    return earlier;
  });
  // Revoking a token of the same client might end the new session too.
  if (replaced && replaced.clientId !== account.clientId) await revoke(replaced, env);
}

function makeSecret(): string {
  return randomBytes(32).toString('base64url');
}

function describeOtherAccount({ label }: Account): Failure {
  return fail(`That is not the account "${label}". To add one, give it a name with --account.`);
}

function fail(reason: string): Failure {
  return new Failure(`The sign-in failed. ${reason}`, 'auth');
}
