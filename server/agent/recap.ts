import { joinText, type Message } from '../model/messages.ts';

/** What the user and the model said to each other, without the calls and our own `<tagged>` parts. */
export function listSpoken(record: readonly Message[]): { role: Message['role']; text: string }[] {
  return record.flatMap(({ role, parts }) => {
    const text =
      role === 'user'
        ? parts.findLast((part) => part.text && !part.text.startsWith('<'))?.text
        : joinText(parts);
    return text ? [{ role, text }] : [];
  });
}

/** The last few things that were said, to show on resuming. */
export function recap({ id, record }: { id: string; record: readonly Message[] }): string {
  const lines = listSpoken(record).map(
    ({ role, text }) => (role === 'user' ? '> ' : '') + text.slice(0, 2000),
  );
  return [`Resumed ${id}.`, ...lines.slice(-10)].join('\n');
}
