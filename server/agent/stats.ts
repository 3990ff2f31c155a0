import type { AgentEvent } from './events.ts';

export interface ModelStats {
  requests: number;
  errors: number;
  latencyMs: number;
  input: number;
  output: number;
  cached: number;
  thoughts: number;
  total: number;
}

export interface ToolStats {
  count: number;
  success: number;
  fail: number;
  durationMs: number;
}

/** Running totals of a session's events. */
export class Stats {
  readonly models = new Map<string, ModelStats>();
  readonly tools = new Map<string, ToolStats>();

  record(event: AgentEvent): void {
    if (event.type === 'usage') {
      add(this.#model(event.model), { ...event.usage, requests: 1, latencyMs: event.durationMs });
    } else if (event.type === 'request-error') {
      add(this.#model(event.model), { requests: 1, errors: 1, latencyMs: event.durationMs });
    } else if (event.type === 'tool-result') {
      const tool = this.tools.get(event.name) ?? { count: 0, success: 0, fail: 0, durationMs: 0 };
      this.tools.set(
        event.name,
        add(tool, {
          count: 1,
          success: Number(event.ok),
          fail: Number(!event.ok),
          durationMs: event.durationMs,
        }),
      );
    }
  }

  #model(name: string): ModelStats {
    const known = this.models.get(name) ?? {
      requests: 0,
      errors: 0,
      latencyMs: 0,
      input: 0,
      output: 0,
      cached: 0,
      thoughts: 0,
      total: 0,
    };
    this.models.set(name, known);
    return known;
  }
}

function add<Key extends string>(
  totals: Record<Key, number>,
  more: Partial<Record<Key, number>>,
): Record<Key, number> {
  for (const key of Object.keys(more) as Key[]) totals[key] += more[key] ?? 0;
  return totals;
}

export function sumField<Key extends string>(
  all: Map<string, Record<Key, number>>,
  key: Key,
): number {
  return [...all.values()].reduce((sum, one) => sum + one[key], 0);
}
