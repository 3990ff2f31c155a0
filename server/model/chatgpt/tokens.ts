import { text as readText } from 'node:stream/consumers';
import * as z from 'zod';
import { errorMessage } from '../../../base/errors.ts';
import { tryParseJson, valueAt } from '../../../base/json.ts';
import type { Environment } from '../../../base/paths.ts';
import { sendRequest } from '../../net/http.ts';
import { categorizeStatus, fromNetwork, ModelError } from '../errors.ts';
import { changeStore, readStore, type Session } from './store.ts';

export const SIGN_IN_AGAIN =
  'Run `gemini-emacs login openai` or M-x gemini-login, or log out to use an API key.';

const TIMEOUT_MS = 20_000;
/** A token with less time left might expire on its way. */
const MARGIN_MS = 60_000;

const grantSchema = z.object({
  access_token: z.string().min(1),
  refresh_token: z.string().optional(),
  id_token: z.string().optional(),
  expires_in: z.number().default(3600),
  scope: z.string().optional(),
});

export type Client = Pick<Session, 'issuer' | 'resource' | 'clientId'>;
type Grant = z.infer<typeof grantSchema>;

/** The JSON at `path` of the sign-in service, if it sends any. With a `form`, that is posted. */
export async function askIssuer(
  issuer: string,
  path: string,
  env: Environment,
  form?: Record<string, string>,
): Promise<unknown> {
  const [status, text] = await sendRequest(new URL(path, issuer), env, {
    method: form ? 'POST' : 'GET',
    headers: form && { 'content-type': 'application/x-www-form-urlencoded' },
    body: form && new URLSearchParams(form).toString(),
    idleMs: TIMEOUT_MS,
  })
    .then(async (response) => [response.statusCode ?? 0, await readText(response)] as const)
    .catch((error: NodeJS.ErrnoException) => {
      throw fromNetwork(`Cannot reach ${issuer}: ${errorMessage(error)}.`, error.code);
    });
  const answer = tryParseJson(text);
  if (status === 200) return answer;
  // Only the code is shown, since a description may quote a token.
  const code = [['error'], ['error', 'code']].map((keys) => valueAt(answer, keys));
  const reason = code.find((one) => typeof one === 'string') ?? `status ${status}`;
  if (categorizeStatus(status) === 'transient')
    throw new ModelError(`${issuer} is not available (${reason}).`, 'transient');
  const message = `The sign-in with ChatGPT is refused (${reason}). ${SIGN_IN_AGAIN}`;
  throw new ModelError(message, 'final', { isAuth: true });
}

export async function requestGrant(
  { issuer, resource, clientId }: Client,
  env: Environment,
  form: Record<string, string>,
): Promise<Grant> {
  const fields = { ...form, client_id: clientId, resource };
  const answer = await askIssuer(issuer, '/api/accounts/oauth/token', env, fields);
  const { data } = grantSchema.safeParse(answer);
  if (!data) throw new ModelError(`${issuer} answered without a token.`, 'final');
  return data;
}

export function toSession(client: Client, grant: Grant, refreshToken: string): Session {
  const expiresAt = Date.now() + grant.expires_in * 1000;
  return { ...client, accessToken: grant.access_token, refreshToken, expiresAt };
}

/**
 * A valid access token other than `refused`. A refresh token works once, and using it again ends
 * the sign-in. So a refresh holds the lock, and is not interrupted before its result is saved.
 */
export async function getAccessToken(
  file: string,
  env: Environment,
  refused?: string,
): Promise<string> {
  const isUsable = ({ accessToken, expiresAt }: Session): boolean =>
    accessToken !== refused && expiresAt > Date.now() + MARGIN_MS;
  const known = readStore(file)?.session;
  if (known && isUsable(known)) return known.accessToken;
  return changeStore(file, async (store) => {
    const { session } = store;
    if (!session)
      throw new ModelError(`You are no longer signed in with ChatGPT.`, 'final', { isAuth: true });
    if (isUsable(session)) return session.accessToken;
    const form = { grant_type: 'refresh_token', refresh_token: session.refreshToken };
    const grant = await requestGrant(session, env, form);
    store.session = toSession(session, grant, grant.refresh_token ?? session.refreshToken);
    return grant.access_token;
  });
}

/** Whether OpenAI confirms that the session's tokens no longer work. */
export function revoke(session: Session, env: Environment): Promise<boolean> {
  const { issuer, clientId, refreshToken: token } = session;
  const form = { token, token_type_hint: 'refresh_token', client_id: clientId };
  return askIssuer(issuer, '/api/accounts/oauth/revoke', env, form).then(
    () => true,
    () => false,
  );
}
