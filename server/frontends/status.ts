// What an interactive front end shows about its session between turns. Broken settings, or a guest
// that does not start, are not reported here: the next turn meets the same failure and reports it.
import type { ApprovalMode, ThinkingLevel } from '../config/schema.ts';
import type { Session } from '../session/session.ts';

export interface Status {
  /** How full the model's context is, in percent. */
  context: number;
  /** What the conversation has cost, in US dollars, if every price is known. */
  cost?: number;
  model: string;
  thinking?: ThinkingLevel;
  mode?: ApprovalMode;
  /** The modes of the guest that is running, as /mode takes them. */
  guestModes: string[];
}

export function readStatus(session: Session): Status {
  const { model, thinking, tokens } = session;
  const { cost, unpriced } = session.conversation.spent;
  const runners = session.ifLoaded?.runners;
  return {
    context: Math.ceil((tokens / (runners?.contextTokens ?? Infinity)) * 100),
    cost: unpriced === 0 && cost > 0 ? cost : undefined,
    model,
    thinking,
    mode: runners?.effectiveMode,
    guestModes: runners?.listOptions(true).map(({ name }) => name) ?? [],
  };
}

/** The models that /model can switch to. */
export async function listModels(session: Session): Promise<{ name: string; note?: string }[]> {
  const loaded = await session.loaded().catch(() => undefined);
  return (await loaded?.runners.list())?.choices ?? [];
}

/** The slash commands. A guest is started for this, since only then does it name its own. */
export async function listCommands(
  session: Session,
): Promise<{ name: string; description: string }[]> {
  const loaded = await session.loaded().catch(() => undefined);
  await loaded?.runners.startGuest().catch(() => {});
  const commands = loaded ? await session.commands() : [];
  return commands.map(({ name, description }) => ({ name, description }));
}
