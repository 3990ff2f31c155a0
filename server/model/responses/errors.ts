import { isTable } from '../../../base/json.ts';
import { ModelError } from '../errors.ts';
import { retryWithout } from '../wire/attempt.ts';
import type { StreamError } from '../wire/errors.ts';
import { OPTIONAL_FIELDS, REASONING } from './request.ts';

/** The status that a code has outside a stream. Any other code is a fault of the request. */
const STATUS_BY_CODE: [RegExp, number][] = [
  [/rate_limit|too_many_requests|insufficient_quota|usage_limit/, 429],
  [/overloaded|unavailable|slow_down|no_capacity/, 503],
  [/^$|server_error|internal|timeout/, 500],
  [/invalid_user/, 401],
  [/not_eligible/, 403],
];
const STALE_REASONING = /invalid_encrypted_content|Items are not persisted|without its required/;

/** The error in an event: a failed response, an `error` event, or one nested as in an HTTP body. */
export function findError(event: Record<string, unknown>): StreamError | undefined {
  const { type, response } = event;
  const nested = isTable(response) ? response.error : event.error;
  if (!nested && type !== 'error' && type !== 'response.failed') return undefined;
  const { code, message = nested, param } = isTable(nested) ? nested : event;
  const error = { code, message: message ?? '', param };
  const name = [code, isTable(nested) && nested.type].find((one) => typeof one === 'string') ?? '';
  if (/^[45]\d\d$/.test(String(code))) return { status: Number(code), error };
  return { status: STATUS_BY_CODE.find(([pattern]) => pattern.test(name))?.[1] ?? 400, error };
}

/** If the server refuses reasoning, old or new, gives an error that leads to a try without it. */
export function translateError(
  error: ModelError,
  unsupported: Set<string>,
): ModelError | undefined {
  const { status = 0, code = '', param = '', serverMessage = '' } = error.details;
  if (![400, 404, 422].includes(status) || error.category === 'overflow') return undefined;
  if (STALE_REASONING.test(`${code} ${serverMessage}`))
    return new ModelError(error.message, 'signature');
  return retryWithout(listSuspects(param, serverMessage), error, unsupported);
}

/** The parts of `REASONING` that an error may be about, by its `param` or else its message. */
function listSuspects(param: string, message: string): string[] {
  const field = param || message;
  if (OPTIONAL_FIELDS.some((other) => field.includes(other))) return [];
  if (/reasoning.summar/i.test(field)) return [REASONING.summary];
  if (/^include|encrypted.content/i.test(field)) return [REASONING.ciphertext];
  if (field === 'reasoning') return [REASONING.summary, REASONING.effort];
  if (!/reasoning.?effort/i.test(field)) return [];
  // The refused level is named before those that the model has.
  const level = /\b(none|xhigh)\b/.exec(message)?.[0] as 'none' | 'xhigh' | undefined;
  return [...(level ? [REASONING[level]] : []), REASONING.effort];
}

/** Whether a server says that the model cannot do this on Chat Completions. */
export function asksForResponses({ details: { status = 0, serverMessage } }: ModelError): boolean {
  const asks = /v1\/responses|Responses API|Function tools with reasoning\w* are not supported/i;
  return [400, 404, 422].includes(status) && asks.test(serverMessage ?? '');
}
