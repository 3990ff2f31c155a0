import { errorMessage, Failure } from '../../../base/errors.ts';
import { tryParseJson } from '../../../base/json.ts';
import { categorizeStatus, fromNetwork, LONGEST_WAIT_MS, ModelError } from '../errors.ts';

interface ErrorBody {
  code?: number;
  message?: string;
  details?: { reason?: string; retryDelay?: string; violations?: { quotaId?: string }[] }[];
}

/** Says what an error of the SDK or the network means, and whether trying again can help. */
export function classify(error: unknown, isSearch?: boolean): Failure {
  if (error instanceof Failure) return error;
  const { status, code } = error as { status?: unknown; code?: unknown };
  const text = errorMessage(error);
  const body = parseErrorBody(text);
  const number = body?.code ?? status;
  if (typeof number === 'number') return fromStatus(number, body ?? { message: text }, isSearch);
  if (/credentials|invalid_grant/i.test(text)) {
    const message = `${text} Run gcloud auth application-default login.`;
    return new ModelError(message, 'final', { isAuth: true });
  }
  if (error instanceof SyntaxError || /Incomplete JSON|parsing stream chunk|^aborted$/.test(text)) {
    return new ModelError('The reply was cut off.', 'unusable');
  }
  return fromNetwork(`Cannot reach the Gemini API: ${text || String(code)}.`, code);
}

/** The body may be prefixed, wrapped in an array, or held as a string in another body. */
function parseErrorBody(text: string): ErrorBody | undefined {
  const parsed = tryParseJson(text.slice(text.search(/[[{]/))) as { error?: ErrorBody } | undefined;
  const body = [parsed].flat()[0]?.error;
  return (typeof body?.message === 'string' ? parseErrorBody(body.message) : undefined) ?? body;
}

function fromStatus(status: number, body: ErrorBody, isSearch?: boolean): ModelError {
  const said = (body.message ?? '').trim();
  const message = `Gemini API error ${status}: ${said.slice(0, 1000)}`;
  const category = categorizeStatus(status);
  if (status === 429) return fromRateLimit(message, body, isSearch);
  if (category === 'transient') return new ModelError(message, category, { status });
  if (status === 401 || status === 403 || /API key/i.test(said))
    return new ModelError(message, 'final', { status, isAuth: true });
  if (/exceeds the maximum number of tokens/.test(said)) {
    const contextTokens = Number(/tokens allowed \(?(\d+)/.exec(said)?.[1]) || undefined;
    return new ModelError(message, 'overflow', { status, contextTokens });
  }
  if (/thought.signature/i.test(said)) return new ModelError(message, 'signature', { status });
  const advice = status === 404 ? ' /model lists the models.' : '';
  return new ModelError(message + advice, category, { status });
}

/** Google answers 429 both for limits that lift within a minute and for those that do not. */
function fromRateLimit(message: string, body: ErrorBody, isSearch?: boolean): ModelError {
  const status = 429;
  const said = body.message ?? '';
  const details = Array.isArray(body.details) ? body.details : [];
  const quotas = details
    .flatMap(({ violations = [] }) => violations.map((one) => one.quotaId))
    .join();
  const advice = 'The conversation is kept: go on later, or with another /model.';
  const usedUp = (summary: string, more?: ModelError['details']): ModelError =>
    new ModelError(`${summary} ${advice} ${message}`, 'quota', { status, summary, ...more });
  if (/limit: 0\b/.test(said))
    return usedUp('This key cannot use this model.', { isPerModel: true });
  if (/PerDay|Daily/i.test(quotas) || /per day/i.test(said))
    return usedUp('The daily quota is used up.', { isPerModel: true });
  if (/spending cap|prepay|credits? .*(depleted|spent)/i.test(said))
    return usedUp('The credit or the spending cap is used up.');

  const delay = details.find((detail) => detail.retryDelay)?.retryDelay;
  const [, amount, unit] =
    /([\d.]+)(m?s)/.exec(delay ?? /retry in \S+/i.exec(said)?.[0] ?? '') ?? [];
  const asked = amount === undefined ? undefined : Number(amount) * (unit === 's' ? 1000 : 1);
  const waitMs = asked ?? (/PerMinute/i.test(quotas) ? 60_000 : undefined);
  if ((waitMs ?? 0) > LONGEST_WAIT_MS) return usedUp('The wait is too long.', { isPerModel: true });
  if (waitMs !== undefined || /try again later/i.test(said))
    return new ModelError(message, 'transient', { status, waitMs });
  // No wait is named for a key that may not search, or an account without credit. Rarely, it is a
  // brief overload, which is worth one more try.
  if (!isSearch) return usedUp('A limit is used up, perhaps the prepaid credit.', { tries: 2 });
  const summary = 'This key may not search, or not any more.';
  return new ModelError(`${summary} ${message}`, 'quota', { status, summary });
}
