import type * as acp from '@agentclientprotocol/sdk';
import { APPROVAL_MODES, THINKING_LEVELS } from '../../config/schema.ts';
import type { Session } from '../../session/session.ts';

/** The slash command that sets each option. */
export const SETTERS = new Map([
  ['mode', '/mode'],
  ['model', '/model'],
  ['thinking', '/model'],
]);

export interface Options {
  modes: acp.SessionModeState;
  configOptions: acp.SessionConfigOption[];
}

/** What a client can switch. Older ones know only `modes`. */
export async function describeOptions(
  session: Pick<Session, 'loaded' | 'model' | 'thinking'>,
): Promise<Options> {
  const { setup, services } = await session.loaded();
  const { mode } = setup.policy;
  const { model, thinking = 'default' } = session;
  const select = (
    id: string,
    category: string,
    currentValue: string,
    values: readonly string[],
  ): acp.SessionConfigOption => ({
    type: 'select',
    id,
    name: id.replace(/^./, (letter) => letter.toUpperCase()),
    category,
    currentValue,
    options: [...new Set([...values, currentValue])].map((value) => ({ value, name: value })),
  });
  return {
    modes: { currentModeId: mode, availableModes: APPROVAL_MODES.map((id) => ({ id, name: id })) },
    configOptions: [
      select('mode', 'mode', mode, APPROVAL_MODES),
      select('model', 'model', model, await services.models.listAtSameEndpoint(model)),
      select('thinking', 'thought_level', thinking, ['default', ...THINKING_LEVELS]),
    ],
  };
}
