import { Failure } from '../../base/errors.ts';

/** What kind of thing went wrong, which decides whether to try again. */
export type Trouble =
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
  | 'final';

export class ModelError extends Failure {
  constructor(
    message: string,
    readonly trouble: Trouble,
    readonly details: { status?: number; waitMs?: number; auth?: boolean; empty?: boolean } = {},
  ) {
    super(message, details.auth ? 'auth' : 'general');
  }
}
