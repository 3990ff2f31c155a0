import type { AgentEvent, StopReason } from '../agent/events.ts';

export interface SendResult {
  /** All that the model said in the turn. */
  text: string;
  /** The files that it made proposals for. */
  proposals: string[];
  reason: StopReason;
}

/** Sums up a turn's events. */
export class TurnResult implements SendResult {
  text = '';
  proposals: string[] = [];
  reason: StopReason = 'finished';
  /** The text of the completed replies, to go back to if a request fails halfway. */
  #settled = '';

  add(event: AgentEvent): void {
    if (event.type === 'proposal' && !this.proposals.includes(event.path))
      this.proposals.push(event.path);
    if (event.subagent) return;
    if (event.type === 'text')
      this.text += (this.text && this.text === this.#settled ? '\n\n' : '') + event.text;
    if (event.type === 'usage') this.#settled = this.text;
    if (event.type === 'request-error') this.text = this.#settled;
    if (event.type === 'done') this.reason = event.reason;
  }
}
