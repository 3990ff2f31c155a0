import { Failure } from '../../base/errors.ts';
import type { Runners } from '../session/runners.ts';

/** Sets the guest's mode, or another of its settings, to the value that `typed` names. */
export async function setGuestOption(
  runners: Runners,
  typed: string,
  isMode: boolean,
): Promise<string> {
  const guest = await runners.startGuest();
  if (!guest) throw new Failure(`${typed} needs a guest. /model lists them.`, 'input');
  const all = runners.listOptions(isMode);
  const found = all.find(({ name }) => name === typed);
  if (!found) {
    const names = all.map(({ name }) => name).join(', ');
    throw new Failure(`${guest.name} has ${names || 'none to choose from'}.`, 'input');
  }
  await guest.set(found.option, found.value);
  return `The ${found.option.category.replace('_', ' ')} of ${guest.name} is ${found.value}.`;
}
