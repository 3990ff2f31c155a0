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
  /** The history holds signed thinking that this key or model did not make. */
  | 'signature'
  /** A limit that waiting does not lift. Another model may still work. */
  | 'quota'
  /** Anything else. Trying again would not help. */
  | 'final';

/** A server that asks for a longer wait is treated as out of quota. */
export const LONGEST_WAIT_MS = 120_000;

interface Details {
  status?: number;
  /** The server's own words, without ours around them. */
  serverMessage?: string;
  /** The server's name for the error, and the field of the request that it blames. */
  code?: string;
  param?: string;
  /** How long the server asks us to wait. */
  waitMs?: number;
  /** How many tries to make in all, in place of the number that its category gets. */
  tries?: number;
  /** The key or the sign-in was refused, which has an exit code of its own. */
  isAuth?: boolean;
  isUnreachable?: boolean;
  /** The reply was empty, which the model is told on the next try. */
  isEmpty?: boolean;
  /** Set if the model wrote something that the server did not pass on, which may be a call. */
  isDropped?: boolean;
  /** For `refused`: the model or its safety filter declined, though the request was valid. */
  isBlocked?: boolean;
  /** Only this model is used up or has declined, so another of the same account may answer. */
  isPerModel?: boolean;
  /** Which limit was hit, or why the model declined. Shown when another model is offered. */
  summary?: string;
  /** For `overflow`: the size that the server named. */
  contextTokens?: number;
}

export class ModelError extends Failure {
  constructor(
    message: string,
    readonly category: ErrorCategory,
    readonly details: Details = {},
  ) {
    super(message, details.isAuth ? 'auth' : 'general');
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

/** What an HTTP status means if the body says nothing more exact. */
export function categorizeStatus(status: number): ErrorCategory {
  if (status >= 500 || [408, 429, 499].includes(status)) return 'transient';
  return [400, 413, 422].includes(status) ? 'refused' : 'final';
}

/** A request that failed with the system's error `code`. */
export function fromNetwork(message: string, code: unknown): ModelError {
  const isUnreachable = true;
  if (/^(ECONNRESET|EPIPE|ETIMEDOUT|EAI_AGAIN)$|BAD_RECORD_MAC/.test(String(code)))
    return new ModelError(message, 'transient', { isUnreachable });
  // These clear up within seconds if a laptop has just woken, and otherwise never. So they get only
  // the few quick tries of an unusable reply.
  const isMaybeTemporary = /^(ENOTFOUND|ECONNREFUSED|ENETUNREACH)$/.test(String(code));
  return new ModelError(message, isMaybeTemporary ? 'unusable' : 'final', { isUnreachable });
}

/** Refuses a key that cannot go in an HTTP header. `subject` begins the message. */
export function checkKey(key: string | undefined, subject: string): void {
  if (!key || !/[^!-~]/.test(key)) return;
  const problem = 'holds a space or a character that no key has';
  throw new Failure(`${subject} ${problem}. Copy it again.`, 'auth');
}
