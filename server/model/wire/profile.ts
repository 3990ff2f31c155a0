import { errorMessage } from '../../../base/errors.ts';
import { MissingKey, ModelError } from '../errors.ts';
import type { Media } from '../messages.ts';
import type { ModelProfile } from '../model.ts';

/** For a server that does not give its context's size. An overflow error corrects it. */
export const ASSUMED_CONTEXT = 32_768;

export function isImage({ mimeType }: Media): boolean {
  return /^image\/(png|jpeg|webp|gif)$/.test(mimeType);
}

export function isImageOrPdf(media: Media): boolean {
  return isImage(media) || media.mimeType === 'application/pdf';
}

type Problems = Pick<ModelProfile, 'problem' | 'warning' | 'credentialsError'>;

/** Why a request for a model's description failed. Many working servers do not have that route. */
export function explainFailure(error: unknown): Problems {
  if (error instanceof MissingKey) return { problem: error.message, credentialsError: error };
  if (!(error instanceof ModelError) || error.details.isAuth || error.details.isUnreachable)
    return { problem: errorMessage(error) };
  return {
    warning: `Its server did not describe it: ${error.message.split('\n')[0]?.slice(0, 200)}`,
  };
}

/** Waits for a model's description. If there is none, gives `fallback` and the reason. */
export function describeOr<T>(
  fallback: T,
  description: Promise<T>,
  explain: (error: unknown) => Problems = explainFailure,
): Promise<[T, Problems?]> {
  return description.then(
    (answer) => [answer],
    (error: unknown) => [fallback, explain(error)],
  );
}
