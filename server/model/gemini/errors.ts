import { errorMessage, Failure } from '../../../base/errors.ts';
import { ModelError } from '../errors.ts';

const LONGEST_WAIT_MS = 120_000;

interface ErrorBody {
  code?: number;
  message?: string;
  details?: { reason?: string; retryDelay?: string; violations?: { quotaId?: string }[] }[];
}

/** Says what an error of the SDK or the network means, and whether trying again can help. */
export function classify(error: unknown): Failure {
  if (error instanceof Failure) return error;
  const { status, code } = error as { status?: unknown; code?: unknown };
  const text = errorMessage(error);
  const body = parseErrorBody(text);
  const number = body?.code ?? status;
  if (typeof number === 'number') return fromStatus(number, body ?? { message: text });
  if (/credentials|invalid_grant/i.test(text)) {
    return new ModelError(`${text} Run gcloud auth application-default login.`, 'final', {
      auth: true,
    });
  }
  if (error instanceof SyntaxError || /Incomplete JSON|parsing stream chunk|^aborted$/.test(text)) {
    return new ModelError('The reply was cut off.', 'unusable');
  }
  const transient = /^(ECONNRESET|EPIPE|ETIMEDOUT|EAI_AGAIN)$/.test(String(code));
  const trouble = transient ? 'transient' : code === 'ECONNREFUSED' ? 'unusable' : 'final';
  return new ModelError(`Cannot reach the Gemini API: ${text || String(code)}.`, trouble);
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

function fromStatus(status: number, body: ErrorBody): ModelError {
  const said = (body.message ?? '').trim();
  const message = `Gemini API error ${status}: ${said.slice(0, 1000)}`;
  const details = Array.isArray(body.details) ? body.details : [];
  if (status === 429) {
    const quotas = details
      .flatMap((detail) => detail.violations ?? [])
      .map((v) => v.quotaId)
      .join();
    if (/PerDay|Daily/i.test(quotas) || /limit: 0\b|spending cap|per day/i.test(said)) {
      return new ModelError(
        `The daily quota or spending cap is used up. The conversation is kept: go on later, or with another /model. ${message}`,
        'final',
        { status },
      );
    }
    const delay = details.find((detail) => detail.retryDelay)?.retryDelay;
    const [, amount, unit] =
      /([\d.]+)(m?s)/.exec(delay ?? /retry in \S+/i.exec(said)?.[0] ?? '') ?? [];
    const asked = amount === undefined ? undefined : Number(amount) * (unit === 's' ? 1000 : 1);
    const waitMs = asked ?? (/PerMinute/i.test(quotas) ? 60_000 : undefined);
    return new ModelError(message, (waitMs ?? 0) > LONGEST_WAIT_MS ? 'final' : 'transient', {
      status,
      waitMs,
    });
  }
  if (status >= 500 || status === 499 || status === 408)
    return new ModelError(message, 'transient', { status });
  if (status === 401 || status === 403 || /API key/i.test(said)) {
    return new ModelError(message, 'final', { status, auth: true });
  }
  if (/exceeds the maximum number of tokens/.test(said))
    return new ModelError(message, 'overflow', { status });
  if (/thought.signature/i.test(said)) return new ModelError(message, 'signature', { status });
  return new ModelError(message, status === 400 || status === 413 ? 'refused' : 'final', {
    status,
  });
}
