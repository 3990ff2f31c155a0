import { Failure } from '../../base/errors.ts';
import { type Settings, THINKING_LEVELS } from '../config/schema.ts';
import { describeModel } from '../model/describe.ts';
import type { Choice } from '../model/model.ts';
import type { Models } from '../model/models.ts';
import { type Command, table } from '../prompt/command.ts';
import type { Session } from '../session/session.ts';

/** OpenRouter alone has hundreds. */
const SHOWN_AN_ENDPOINT = 12;
const LEVELS = [...THINKING_LEVELS, 'default'].join(', ');

export function modelCommand(session: Session, models: Models, settings: Settings): Command {
  return {
    name: 'model',
    description: `List the models, or switch: /model [NAME] [${LEVELS}]`,
    async run(args, { signal, emit }) {
      const words = args
        .replace(/^set\s+/, '')
        .split(/\s+/)
        .filter(Boolean);
      const level = THINKING_LEVELS.find((one) => one === words.at(-1));
      const setsLevel = level !== undefined || words.at(-1) === 'default';
      const [name = session.model, ...rest] = setsLevel ? words.slice(0, -1) : words;
      if (rest.length > 0) throw new Failure(`The levels of thinking are ${LEVELS}.`, 'input');

      models.refresh();
      if (!models.isGoogles(session.model)) models.checkLeaving(name);
      session.model = (await models.open(name, signal)).name;
      if (setsLevel) session.thinking = level;
      const model = await models.open(name, signal);
      const warning = model.problem ?? model.doubt;
      if (warning) emit({ type: 'warning', text: warning });
      const said = `The model is ${describeModel(model, session.thinking ?? settings.geminiEmacs?.thinking)}`;
      if (args) return said;
      const { choices, problems } = await models.list(signal);
      const rows = abridge(choices, models).map((one) => [one.name, one.note ?? '']);
      return [said, table(rows, 'No server has a model for you.'), ...problems].join('\n');
    },
  };
}

function abridge(choices: Choice[], models: Models): Choice[] {
  const endpoints = choices.map(({ name }) => models.parse(name).endpoint);
  return choices.flatMap((choice, i) => {
    const endpoint = endpoints[i] ?? '';
    const place = i - endpoints.indexOf(endpoint);
    const more = endpoints.lastIndexOf(endpoint) - i + 1;
    if (place === SHOWN_AN_ENDPOINT)
      return { name: '…', note: `${more} more, which TAB completes` };
    return place < SHOWN_AN_ENDPOINT ? choice : [];
  });
}
