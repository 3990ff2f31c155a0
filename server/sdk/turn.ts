import type { Part } from '@google/genai';
import { Failure } from '../../base/errors.ts';
import { compress } from '../agent/compress.ts';
import type { Conversation } from '../agent/conversation.ts';
import type { Activity } from '../agent/events.ts';
import { runLoop } from '../agent/loop.ts';
import { aroundModel } from '../hooks/around-model.ts';
import { haltIfDenied } from '../hooks/hooks.ts';
import { INPUT_TOKENS } from '../model/models.ts';
import type { Prompt } from '../prompt/input.ts';
import type { Assembly } from './assembly.ts';

/** How often an AfterAgent hook may send the model back to work in one turn. */
const MOST_RETRIES = 10;

/** A prompt as it was typed, and what it has been expanded to. */
export interface Expanded {
  text: string;
  parts: Part[];
}

export interface Turn {
  assembly: Assembly;
  conversation: Conversation;
  model: string;
  /** Tells of the reviews that have ended since it was last called. */
  reviews: () => Part[];
  /** The prompts that have come since the turn began. */
  more: () => Prompt[];
  expand: (prompt: Prompt) => Promise<Expanded>;
}

export async function compressTurns(
  { assembly, conversation, model }: Pick<Turn, 'assembly' | 'conversation' | 'model'>,
  trigger: 'auto' | 'manual',
  activity: Activity,
): Promise<boolean> {
  await assembly.hooks.fire('PreCompress', { trigger }, activity, trigger);
  const compressed = await compress(conversation, model, assembly.generate, activity);
  if (compressed) forgetHistory(assembly);
  return compressed;
}

/** What the model read, and the subfolders' instructions, went with the history. */
export function forgetHistory({ reader, memory }: Assembly): void {
  reader.forget();
  memory.refresh();
}

/** Takes a prompt through the hooks and the loop. */
export async function runTurn(turn: Turn, prompt: Expanded, activity: Activity): Promise<void> {
  const { assembly, conversation, model } = turn;
  const { hooks, reader, toolbox, system, config } = assembly;
  const {
    maxSessionTurns = -1,
    compressionThreshold = 0.5,
    disableLoopDetection,
  } = config.settings.model ?? {};
  const admit = async ({ text, parts }: Expanded): Promise<Part[]> => {
    const verdict = await hooks.fire('BeforeAgent', { prompt: text }, activity);
    haltIfDenied(verdict);
    activity.emit({ type: 'prompt', text });
    return verdict.context ? [{ text: verdict.context }, ...parts] : parts;
  };
  const loop = {
    conversation,
    model,
    toolbox,
    system,
    generate: aroundModel(hooks, assembly.generate),
    maxSteps: maxSessionTurns < 0 ? undefined : maxSessionTurns,
    allowRepetition: disableLoopDetection,
    makeRoom: async (force: boolean) =>
      (force || conversation.tokens > compressionThreshold * INPUT_TOKENS) &&
      compressTurns(turn, 'auto', activity),
    async news() {
      const typed: Part[] = [];
      for (const waiting of turn.more()) {
        try {
          typed.push(...(await admit(await turn.expand(waiting))));
        } catch (error) {
          if (!(error instanceof Failure)) throw error;
          activity.emit({ type: 'warning', text: `Not sent: ${error.message}` });
        }
      }
      return [...turn.reviews(), ...typed];
    },
  };

  const parts = await admit(prompt);
  const changed = reader.takeChanged().join(', ');
  conversation.begin(prompt.text);
  conversation.add({
    role: 'user',
    parts: [
      ...turn.reviews(),
      ...(changed
        ? [{ text: `<changed>These files differ from what you last read: ${changed}</changed>` }]
        : []),
    ],
  });
  conversation.add({ role: 'user', parts });
  for (let retries = 0; ; retries++) {
    const promptResponse = await runLoop(loop, activity);
    const after = await hooks.fire(
      'AfterAgent',
      { prompt: prompt.text, promptResponse, stopHookActive: retries > 0 },
      activity,
    );
    if (after.outputs.some((output) => output.clearContext)) {
      conversation.replace([]);
      forgetHistory(assembly);
    }
    if (after.halt || !after.denial || retries === MOST_RETRIES) return haltIfDenied(after);
    activity.emit({ type: 'warning', text: `A hook sent the model back: ${after.denial}` });
    conversation.add({ role: 'user', parts: [{ text: after.denial }] });
  }
}
