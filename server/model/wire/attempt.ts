import { digest } from '../../../base/paths.ts';
import { ModelError } from '../errors.ts';
import { listCalls, type Media } from '../messages.ts';
import type { Attempt, ModelRequest, Reply } from '../model.ts';
import { findTooLarge } from './large-media.ts';
import { ReplyBuilder } from './reply-builder.ts';
import {
  listMedia,
  makePortable,
  type ApiRules,
  toPortableName,
  withSingleCalls,
} from './portable.ts';
import type { EndpointClient, StreamFormat } from './client.ts';

/** The format of one API's requests and replies. `Item` is one JSON value of its stream. */
export interface Dialect<Item> extends ApiRules, StreamFormat {
  /** `unsupported` has the features that the server has refused for this model. */
  makeBody: (request: ModelRequest, unsupported: Set<string>) => Record<string, unknown>;
  /** The fields of a body that are left out if the server refuses them. */
  optionalFields: string[];
  /** What to throw in place of an error that has a meaning of its own in this API. */
  translateError?: (error: ModelError, unsupported: Set<string>) => ModelError | undefined;
  readReply: (items: AsyncIterable<Item>, builder: ReplyBuilder) => Promise<Reply>;
}

/** Features that are no field of a body. The user sees these words. */
const [MEDIA, PARALLEL] = ['media', 'parallel calling'];

/** Servers seldom say which features they have, so one that is refused is left out from then on. */
export function createAttempt<Item>(client: EndpointClient, dialect: Dialect<Item>): Attempt {
  const warned = new Set<string>();
  return async (original, context) => {
    const unsupported = client.unsupported(original.model.name);
    const canRead = (one: Media): boolean => !unsupported.has(MEDIA) && dialect.canRead(one);
    const media = listMedia(original.messages.flatMap(({ parts }) => parts));
    const isTooLarge = (one: Media): boolean =>
      unsupported.has(fileKey(one)) || (dialect.isTooLarge?.(one) ?? false);
    const sent = media.filter((one) => canRead(one) && !isTooLarge(one));
    for (const one of media.filter((each) => !sent.includes(each))) {
      const [subject, text] = canRead(one)
        ? [fileKey(one), `A file (${one.mimeType}) is too large for ${original.model.name}`]
        : [one.mimeType, `${original.model.name} cannot read ${one.mimeType}`];
      if (!warned.has(subject))
        context.emit({ type: 'warning', text: `${text}, so that is left out.` });
      warned.add(subject);
    }
    const messages = unsupported.has(PARALLEL)
      ? withSingleCalls(original.messages)
      : original.messages;
    const request = makePortable({ ...original, messages }, { ...dialect, canRead, isTooLarge });
    const body = dialect.makeBody(request, unsupported);
    for (const field of unsupported) delete body[field];
    try {
      const items = client.stream<Item>(dialect, body, context.signal);
      const reply = await dialect.readReply(items, new ReplyBuilder(request, context));
      return withOriginalNames(reply, original);
    } catch (error) {
      if (!(error instanceof ModelError)) throw error;
      const fields = dialect.optionalFields.filter((field) => body[field] !== undefined);
      throw (
        dialect.translateError?.(error, unsupported) ??
        learnFromError(error, { media: sent, fields }, unsupported)
      );
    }
  };
}

/** Notes the first of `suspects` that was not yet known to be refused, and asks for a retry. */
export function retryWithout(
  suspects: string[],
  error: ModelError,
  unsupported: Set<string>,
): ModelError | undefined {
  const feature = suspects.find((one) => !unsupported.has(one));
  if (!feature) return undefined;
  unsupported.add(feature);
  return retryAtOnce(error, ` (${feature} is left out from now on.)`);
}

/** Makes `Generate` try again without a wait, since the next request will differ. */
export function retryAtOnce({ message, details }: ModelError, note: string = ''): ModelError {
  return new ModelError(message + note, 'transient', { status: details.status, waitMs: 0 });
}

/** Notes the files or the feature that `error` refuses, of those `sent`. Gives what to throw. */
function learnFromError(
  error: ModelError,
  sent: { media: Media[]; fields: string[] },
  unsupported: Set<string>,
): ModelError {
  const { status, serverMessage = '' } = error.details;
  const tooLarge = findTooLarge(error, sent.media);
  for (const one of tooLarge) unsupported.add(fileKey(one));
  if (tooLarge.length > 0) return retryAtOnce(error);
  if (!mayNameFeature(error)) return error;
  const suspects = [
    ...(sent.media.length > 0 && refusesMedia(serverMessage) ? [MEDIA] : []),
    ...(/single tool.call/i.test(serverMessage) ? [PARALLEL] : []),
    ...sent.fields.filter((field) => serverMessage.includes(field)),
  ];
  const retry = retryWithout(suspects, error, unsupported);
  if (!retry && status === 404) error.message += ' /model lists the models.';
  return retry ?? error;
}

/** A file's key among the refused features. Each request needs it, so only the ends are hashed. */
function fileKey({ data }: Media): string {
  return digest(`${data.length} ${data.slice(0, 1024)} ${data.slice(-1024)}`);
}

/** Whether `error` is of a kind with which servers refuse a feature that they lack. */
function mayNameFeature({ category, details: { status = 0 } }: ModelError): boolean {
  return [400, 404, 422, 500].includes(status) && /^(refused|final|transient)$/.test(category);
}

/** Whether a server says that it takes no media at all, and not that one file is bad. */
function refusesMedia(serverMessage: string): boolean {
  return (
    /image|vision|multi-?modal|mmproj/i.test(serverMessage) &&
    /support|not a multi|mmproj|only allowed|unknown variant|not enabled/i.test(serverMessage)
  );
}

/** Undoes `toPortableName` in the reply's calls. */
function withOriginalNames(reply: Reply, { tools = [] }: ModelRequest): Reply {
  for (const call of listCalls({ role: 'model', parts: reply.parts }))
    call.name = tools.find(({ name }) => toPortableName(name) === call.name)?.name ?? call.name;
  return reply;
}
