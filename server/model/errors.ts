import { Failure } from '../../base/errors.ts';

/** What kind of thing went wrong, which decides whether to try again. */
export type ErrorCategory =
  /** The service is busy or out of reach. */
  | 'transient'
  /** The reply was cut, empty or malformed. */
  | 'unusable'
  /** The request's content was refused, and would be again. */
  | 'refused'
  /** The request does not fit the context. */
  | 'overflow'
  /** A signature in the history is not the API's own. */
  | 'signature'
  /** A limit that waiting does not lift. Another model may do. */
  | 'quota'
  | 'final';

export const LONGEST_WAIT_MS = 120_000;

interface Details {
  status?: number;
  /** How long the server asks us to wait. */
  waitMs?: number;
  /** How many tries this is worth, where that is not what its kind of category gets. */
  tries?: number;
  auth?: boolean;
  isUnreachable?: boolean;
  empty?: boolean;
  /** For a refusal: that it is the model's, or its filter's. */
  isBlocked?: boolean;
  /** For a quota: that it is this model's alone, and not the account's. */
  isPerModel?: boolean;
  /** For a quota: which limit was met, in one sentence. */
  summary?: string;
  /** For an overflow: the size that the server named. */
  contextTokens?: number;
}

export class ModelError extends Failure {
  constructor(
    message: string,
    readonly category: ErrorCategory,
    readonly details: Details = {},
  ) {
    super(message, details.auth ? 'auth' : 'general');
  }
}

export class MissingKey extends Failure {
  constructor(
    message: string,
    readonly host: string,
  ) {
    super(message, 'auth');
  }
}

/** A request that failed with the system's error `code`. */
export function fromNetwork(message: string, code: unknown): ModelError {
  const isUnreachable = true;
  if (/^(ECONNRESET|EPIPE|ETIMEDOUT|EAI_AGAIN)$|BAD_RECORD_MAC/.test(String(code)))
    return new ModelError(message, 'transient', { isUnreachable });
  // These pass when a laptop has just woken, and otherwise stay.
  const mayPass = /^(ENOTFOUND|ECONNREFUSED|ENETUNREACH)$/.test(String(code));
  return new ModelError(message, mayPass ? 'unusable' : 'final', { isUnreachable });
}
