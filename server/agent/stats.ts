import type { Usage } from '../model/model.ts';
import type { AgentEvent } from './events.ts';

export const NO_REQUESTS = {
  requests: 0,
  errors: 0,
  latencyMs: 0,
  input: 0,
  output: 0,
  cached: 0,
  thoughts: 0,
  total: 0,
  cost: 0,
  unpriced: 0,
};
/** `cost` is in US dollars, and leaves out the `unpriced` replies, whose price is not known. */
export const NOTHING_SPENT = { input: 0, cached: 0, cost: 0, unpriced: 0 };
export const NO_CALLS = { count: 0, success: 0, fail: 0, durationMs: 0 };

export type ModelStats = typeof NO_REQUESTS;
export type Spent = typeof NOTHING_SPENT;
export type ToolStats = typeof NO_CALLS;

/** Running totals of a session's events. */
export class Stats {
  readonly models = new Map<string, ModelStats>();
  readonly tools = new Map<string, ToolStats>();

  record(event: AgentEvent): void {
    if (event.type === 'usage' || event.type === 'request-error') {
      const { model, durationMs: latencyMs } = event;
      const outcome =
        event.type === 'usage' ? { ...event.usage, ...toSpent(event.usage) } : { errors: 1 };
      const request = { ...NO_REQUESTS, ...outcome, requests: 1, latencyMs };
      this.models.set(model, sum(this.models.get(model) ?? NO_REQUESTS, [request]));
    } else if (event.type === 'tool-result') {
      const { name, ok, durationMs } = event;
      const call = { count: 1, success: Number(ok), fail: Number(!ok), durationMs };
      this.tools.set(name, sum(this.tools.get(name) ?? NO_CALLS, [call]));
    }
  }
}

export function toSpent({ input, cached, cost }: Usage): Spent {
  return { input, cached, cost: cost ?? 0, unpriced: Number(cost === undefined) };
}

/** Adds each of `others` to a copy of `start`, field by field. */
export function sum<Key extends string>(
  start: Record<Key, number>,
  others: Iterable<NoInfer<Record<Key, number>>>,
): Record<Key, number> {
  const totals = { ...start };
  for (const one of others) for (const key of Object.keys(totals) as Key[]) totals[key] += one[key];
  return totals;
}
