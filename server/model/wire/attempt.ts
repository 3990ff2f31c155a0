import { ModelError } from '../errors.ts';
import { listCalls, type Media } from '../messages.ts';
import type { Attempt, ModelRequest, Reply } from '../model.ts';
import { ReplyBuilder } from './reply-builder.ts';
import {
  listMedia,
  makePortable,
  type Rules,
  toPortableName,
  withSingleCalls,
} from './portable.ts';
import type { Server } from './server.ts';

/** How one model is spoken to. `Item` is a piece of its stream. */
export interface Dialect<Item> extends Rules {
  path: string;
  /** Set if a reply is a JSON value a line, and not server-sent events. */
  inLines?: boolean;
  makeBody: (request: ModelRequest) => Record<string, unknown>;
  /** The fields of a body that can be done without. */
  optional: string[];
  readReply: (items: AsyncIterable<Item>, builder: ReplyBuilder) => Promise<Reply>;
}

const [MEDIA, PARALLEL] = ['media', 'parallel calling'];
const REFUSES_PARALLEL = /single tool.call/i;
const REFUSES_MEDIA = /image|vision|multi-?modal|mmproj/i;
const REFUSES_FOR_GOOD = /support|not a multi|mmproj|only allowed/i;

/** Servers seldom say what they take. What one refuses is left out from then on. */
export function createAttempt<Item>(server: Server, dialect: Dialect<Item>): Attempt {
  const warned = new Set<string>();
  return async (original, context) => {
    const refused = server.refusals(original.model.name);
    const canRead = (one: Media): boolean => !refused.has(MEDIA) && dialect.canRead(one);
    const media = listMedia(original.messages.flatMap(({ parts }) => parts));
    for (const { mimeType } of media.filter((one) => !canRead(one))) {
      const text = `${original.model.name} cannot read ${mimeType}, so that is left out.`;
      if (!warned.has(mimeType)) context.emit({ type: 'warning', text });
      warned.add(mimeType);
    }
    const messages = refused.has(PARALLEL) ? withSingleCalls(original.messages) : original.messages;
    const request = makePortable({ ...original, messages }, { id: dialect.id, canRead });
    const body = dialect.makeBody(request);
    for (const field of refused) delete body[field];
    try {
      const items = server.stream<Item>(dialect, body, context.signal);
      return withOwnNames(
        await dialect.readReply(items, new ReplyBuilder(request, context)),
        original,
      );
    } catch (error) {
      if (!(error instanceof ModelError) || !mayBeObjection(error)) throw error;
      const { message } = error;
      const culprit = [
        REFUSES_MEDIA.test(message) &&
          REFUSES_FOR_GOOD.test(message) &&
          media.some(canRead) &&
          MEDIA,
        REFUSES_PARALLEL.test(message) && PARALLEL,
        ...dialect.optional.filter((field) => body[field] !== undefined && message.includes(field)),
      ].find((one) => one && !refused.has(one));
      if (!culprit && error.details.status === 404) error.message += ' /model lists the models.';
      if (!culprit) throw error;
      refused.add(culprit);
      throw new ModelError(`${message} (${culprit} is left out from now on.)`, 'transient', {
        status: error.details.status,
        waitMs: 0,
      });
    }
  };
}

function mayBeObjection({ category, details: { status = 0 } }: ModelError): boolean {
  return [400, 404, 422, 500].includes(status) && /^(refused|final|transient)$/.test(category);
}

function withOwnNames(reply: Reply, { tools = [] }: ModelRequest): Reply {
  for (const call of listCalls({ role: 'model', parts: reply.parts }))
    call.name = tools.find(({ name }) => toPortableName(name) === call.name)?.name ?? call.name;
  return reply;
}
