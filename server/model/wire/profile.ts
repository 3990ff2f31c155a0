import { errorMessage } from '../../../base/errors.ts';
import { MissingKey, ModelError } from '../errors.ts';
import type { Media } from '../messages.ts';
import type { ModelProfile } from '../model.ts';

/** For a server that does not tell. A smaller one is learnt from its first refusal. */
export const ASSUMED_CONTEXT = 32_768;

export function isImage({ mimeType }: Media): boolean {
  return /^image\/(png|jpeg|webp|gif)$/.test(mimeType);
}

/** What a failed question about a model means. That it merely went unanswered is only a warning. */
export function readFailure(
  error: unknown,
): Pick<ModelProfile, 'problem' | 'warning' | 'credentialsError'> {
  if (error instanceof MissingKey) return { problem: error.message, credentialsError: error };
  if (!(error instanceof ModelError)) return { problem: errorMessage(error) };
  const { auth, isUnreachable } = error.details;
  return auth || isUnreachable
    ? { problem: error.message }
    : { warning: `Its server did not describe it: ${error.message.split('\n')[0]?.slice(0, 200)}` };
}
