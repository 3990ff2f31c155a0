import { errorMessage, Failure } from '../../../base/errors.ts';
import { fromNetwork, LONGEST_WAIT_MS, ModelError } from '../errors.ts';

interface ErrorBody {
  code?: number;
  message?: string;
  details?: { reason?: string; retryDelay?: string; violations?: { quotaId?: string }[] }[];
}

/** Says what an error of the SDK or the network means, and whether trying again can help. */
export function classify(error: unknown, isSearch: boolean = false): Failure {
  if (error instanceof Failure) return error;
  const { status, code } = error as { status?: unknown; code?: unknown };
  const text = errorMessage(error);
  const body = parseErrorBody(text);
  const number = body?.code ?? status;
  if (typeof number === 'number') return fromStatus(number, body ?? { message: text }, isSearch);
  if (/credentials|invalid_grant/i.test(text)) {
    return new ModelError(`${text} Run gcloud auth application-default login.`, 'final', {
      auth: true,
    });
  }
  if (error instanceof SyntaxError || /Incomplete JSON|parsing stream chunk|^aborted$/.test(text)) {
    return new ModelError('The reply was cut off.', 'unusable');
  }
  return fromNetwork(`Cannot reach the Gemini API: ${text || String(code)}.`, code);
}

/** The body may be prefixed, wrapped in an array, or held as a string in another body. */
function parseErrorBody(text: string): ErrorBody | undefined {
  try {
    const parsed = JSON.parse(text.slice(text.search(/[[{]/))) as { error?: ErrorBody };
    const body = [parsed].flat()[0]?.error;
    return parseErrorBody(body?.message ?? '') ?? body;
  } catch {
    return undefined;
  }
}

function fromStatus(status: number, body: ErrorBody, isSearch: boolean): ModelError {
  const said = (body.message ?? '').trim();
  const message = `Gemini API error ${status}: ${said.slice(0, 1000)}`;
  if (status === 429) return fromLimit(message, body, isSearch);
  if (status >= 500 || status === 499 || status === 408)
    return new ModelError(message, 'transient', { status });
  if (status === 401 || status === 403 || /API key/i.test(said)) {
    return new ModelError(message, 'final', { status, auth: true });
  }
  if (/exceeds the maximum number of tokens/.test(said))
    return new ModelError(message, 'overflow', { status });
  if (/thought.signature/i.test(said)) return new ModelError(message, 'signature', { status });
  if (status === 404)
    return new ModelError(`${message} /model lists the models.`, 'final', { status });
  return new ModelError(message, status === 400 || status === 413 ? 'refused' : 'final', {
    status,
  });
}

/** Only a limit that waiting can lift is waited for. */
function fromLimit(message: string, body: ErrorBody, isSearch: boolean): ModelError {
  const status = 429;
  const details = Array.isArray(body.details) ? body.details : [];
  const quotas = details
    .flatMap(({ violations = [] }) => violations.map((one) => one.quotaId))
    .join();
  const spent = (what: string, more: ModelError['details'] = {}): ModelError =>
    new ModelError(
      `${what} The conversation is kept: go on later, or with another /model. ${message}`,
      'quota',
      { status, summary: what, ...more },
    );
  if (/limit: 0\b/.test(message))
    return spent('This key cannot use this model.', { isPerModel: true });
  if (/PerDay|Daily/i.test(quotas) || /per day/i.test(message))
    return spent('The daily quota is used up.', { isPerModel: true });
  if (/spending cap|prepay|credits? .*(depleted|spent)/i.test(message))
    return spent('The credit or the spending cap is used up.');

  const delay = details.find((detail) => detail.retryDelay)?.retryDelay;
  const [, amount, unit] =
    /([\d.]+)(m?s)/.exec(delay ?? /retry in \S+/i.exec(message)?.[0] ?? '') ?? [];
  const asked = amount === undefined ? undefined : Number(amount) * (unit === 's' ? 1000 : 1);
  const waitMs = asked ?? (/PerMinute/i.test(quotas) ? 60_000 : undefined);
  if ((waitMs ?? 0) > LONGEST_WAIT_MS) return spent('The wait is too long.', { isPerModel: true });
  if (waitMs !== undefined || /try again later/i.test(message))
    return new ModelError(message, 'transient', { status, waitMs });
  // With no wait named, it is a key without search or an account without credit, or rarely a rush.
  if (isSearch) {
    const summary = 'This key may not search, or not any more.';
    return new ModelError(`${summary} ${message}`, 'quota', { status, summary });
  }
  return spent('A limit is used up, perhaps the prepaid credit.', { tries: 2 });
}
