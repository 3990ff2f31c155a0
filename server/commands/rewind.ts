import { Failure } from '../../base/errors.ts';
import { rewindProposals } from '../../proposals/review/rewind.ts';
import type { Workspace } from '../../proposals/workspace.ts';
import { type Command, table } from '../prompt/command.ts';
import type { SessionState } from '../session/state.ts';
import { forgetHistory, type Toolkit } from '../session/toolkit.ts';

export function rewindCommand(
  session: SessionState,
  workspace: Workspace,
  toolkit: Toolkit,
): Command {
  return {
    name: 'rewind',
    description:
      'Take back the last turn and what it proposed; /rewind list, then /rewind N, for more',
    run(choice, { emit }) {
      const { conversation } = session;
      const { turns } = conversation;
      const rows = turns.map(({ text }, i) => [
        String(i + 1),
        text.split('\n')[0]?.slice(0, 100) ?? '',
      ]);
      if (choice === 'list' || turns.length === 0)
        return table(rows, 'There is no turn to take back.');
      const index = choice === '' ? turns.length - 1 : Number(choice) - 1;
      const turn = turns[index];
      if (!turn) throw new Failure(`There is no turn ${choice}. See /rewind list.`, 'input');
      const undone = turns.slice(index);
      const { changed, stuck } = rewindProposals(
        workspace,
        new Set(undone.flatMap(({ proposed }) => proposed)),
        turn.time,
      );
      conversation.rewind(index);
      forgetHistory(toolkit);
      emit({ type: 'draft', text: turn.text });
      const what = undone.length === 1 ? 'the last turn' : `${undone.length} turns`;
      const names = changed.map((path) => workspace.name(path)).join(', ');
      const left =
        stuck.length > 0
          ? ` Another conversation has built on its edits of ${workspace.nameSome(stuck)}, so those stay.`
          : '';
      return `Took back ${what}${names && `, with what was proposed for ${names}`}.${left}`;
    },
  };
}
