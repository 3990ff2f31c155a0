import type { Activity } from '../agent/events.ts';
import type { Hooks } from '../hooks/hooks.ts';

/** Fires SessionStart once for a conversation, and SessionEnd only after it. */
export class SessionHooks {
  /** What the SessionStart hooks added to the instructions, once they have been fired. */
  context?: Promise<string>;

  constructor(private readonly hooks: Hooks) {}

  async start(source: 'startup' | 'resume' | 'clear', activity: Activity): Promise<void> {
    await (this.context ??= this.hooks.fire('SessionStart', { source }, activity, source).then(
      ({ context }) => context,
      () => '',
    ));
  }

  async end(reason: 'exit' | 'clear', activity: Activity): Promise<void> {
    if (this.context) await this.hooks.fire('SessionEnd', { reason }, activity, reason);
    this.context = undefined;
  }
}
