import { Failure } from '../../base/errors.ts';
import { type Activity, unlessAborted } from '../agent/events.ts';
import { THINKING_LEVELS } from '../config/schema.ts';
import { findGuest, parseGuest } from '../guest/known.ts';
import { confirmContext } from '../model/context.ts';
import { describeModel } from '../model/describe.ts';
import type { ListedModel } from '../model/model.ts';
import { type Command, table } from '../prompt/command.ts';
import type { Loaded } from '../session/loaded.ts';
import { OPTION_PREFIX } from '../session/runners.ts';
import type { SessionState } from '../session/state.ts';

/** The list is cut for each vendor, since OpenRouter alone has hundreds of models. */
const SHOWN_PER_VENDOR = 12;
const LEVELS = [...THINKING_LEVELS, 'default'];

export function modelCommand(session: SessionState, parts: Loaded): Command {
  const { setup, runners } = parts;
  return {
    name: 'model',
    description: `List the models and guests, or switch: /model [NAME] [${LEVELS.join(', ')}]`,
    async run(args, activity) {
      if (args.startsWith(OPTION_PREFIX)) return runners.setOption(args, false);
      const given = args.replace(/^set\s+/, '');
      const guest = parseGuest(given || session.model);
      if (guest !== undefined) findGuest(guest, setup.config);
      if (guest !== undefined && given) session.model = given;
      const said =
        guest === undefined
          ? await switchModel(given, session, parts, activity)
          : `The guest is ${guest}.`;
      if (args) return said;
      await unlessAborted(runners.startGuest(), activity.signal);
      const { choices, problems } = await runners.listModels(activity.signal);
      const rows = abridge(choices).map(({ name, note = '' }) => [name, note]);
      return [said, table(rows, 'No server has a model for you.'), ...problems].join('\n');
    },
  };
}

/** `given` is a name, a level of thinking, both or neither. */
async function switchModel(
  given: string,
  session: SessionState,
  { setup, services: { models } }: Loaded,
  { signal, emit }: Activity,
): Promise<string> {
  const words = given.split(/\s+/).filter(Boolean);
  const level = LEVELS.includes(words.at(-1) ?? '') ? words.pop() : undefined;
  const [name = session.model, ...rest] = words;
  if (rest.length > 0)
    throw new Failure(`The levels of thinking are ${LEVELS.join(', ')}.`, 'input');
  if (parseGuest(name))
    throw new Failure('A guest has settings of its own. /model lists them.', 'input');

  models.refresh();
  if (!models.isGemini(session.model)) models.checkSwitchToGemini(name);
  session.model = (await models.open(name, signal)).name;
  if (level) session.thinking = THINKING_LEVELS.find((one) => one === level);
  const model = await models.open(name, signal);
  await confirmContext(model, signal);
  const warning = model.problem ?? model.warning;
  if (warning) emit({ type: 'warning', text: warning });
  const wanted = session.thinking ?? setup.config.settings.geminiEmacs?.thinking;
  return `The model is ${describeModel(model, wanted)}`;
}

function abridge(choices: ListedModel[]): ListedModel[] {
  const vendors = choices.map(({ name }) => /^[^/:]+[/:]/.exec(name)?.[0]);
  return choices.flatMap((choice, i) => {
    const place = i - vendors.indexOf(vendors[i]);
    const more = vendors.lastIndexOf(vendors[i]) - i + 1;
    if (place === SHOWN_PER_VENDOR) return { name: '…', note: `${more} more, which TAB completes` };
    return place < SHOWN_PER_VENDOR ? choice : [];
  });
}
