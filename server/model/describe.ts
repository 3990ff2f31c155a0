import type { ThinkingLevel } from '../config/schema.ts';
import type { Model } from './model.ts';

/** A model's name, context and thinking, as sentences. `wanted` is the level that was asked for. */
export function describeModel(model: Model, wanted?: ThinkingLevel): string {
  const { name, contextTokens, isContextAssumed, isLocal, thinking, problem } = model;
  const setting = `geminiEmacs.models["${name}"].contextTokens`;
  const size = `${contextTokens.toLocaleString('en')} tokens`;
  const sentences = [
    `${name}${isLocal ? ', served on this machine' : ''}${model.isOnPlan ? ', on your ChatGPT plan' : ''}.`,
    !problem &&
      (isContextAssumed
        ? `Its context is taken to be ${size}: ${setting} can correct that.`
        : `Its context is ${size}.`),
    wanted && !thinking && 'Its thinking cannot be set.',
    thinking &&
      `Thinking is ${thinking}${thinking === wanted ? '' : `, since it has no ${wanted}`}.`,
  ];
  return sentences.filter(Boolean).join(' ');
}
