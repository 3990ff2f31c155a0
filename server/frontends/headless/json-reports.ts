import type { AgentEvent } from '../../agent/events.ts';
import { type ModelStats, NO_CALLS, NO_REQUESTS, Stats, sum } from '../../agent/stats.ts';
import { TurnResult } from '../../sdk/result.ts';
import type { Session } from '../../sdk/types.ts';

export interface ReportedError {
  type: string;
  message: string;
  code: number;
}

/** One of the headless output formats. */
export interface Report {
  begin?: (session: Session, prompt: string) => void;
  show: (event: AgentEvent) => void;
  end: (session?: Session, error?: ReportedError) => void;
}

/** Emacs must not take the model's text for a hook line. The escape parses as the same JSON. */
function print(value: object, indent?: number): void {
  process.stdout.write(
    `${JSON.stringify(value, undefined, indent).replaceAll('[gemini-', '[gemini\\u002d')}\n`,
  );
}

/** One object at the end, shaped as Gemini CLI's. */
export function jsonReport(): Report {
  const result = new TurnResult();
  const [said, warnings]: [string[], string[]] = [[], []];
  return {
    show(event) {
      result.add(event);
      if (event.type === 'info') said.push(event.text);
      if (event.type === 'warning') warnings.push(event.text);
    },
    end(session, error) {
      const stats = session && formatStats(session.stats);
      const response = result.text || said.join('\n');
      print(
        { session_id: session?.id, response, proposals: result.proposals, warnings, stats, error },
        2,
      );
    },
  };
}

function formatCost({ cost, unpriced }: ModelStats): number | null {
  return unpriced > 0 ? null : Number(cost.toFixed(8));
}

function formatStats({ models, tools }: Stats): object {
  const formatModel = (m: ModelStats): object => ({
    api: { totalRequests: m.requests, totalErrors: m.errors, totalLatencyMs: m.latencyMs },
    tokens: {
      input: m.input - m.cached,
      prompt: m.input,
      candidates: m.output,
      total: m.total,
      cached: m.cached,
      thoughts: m.thoughts,
    },
    costUsd: formatCost(m),
  });
  const calls = sum(NO_CALLS, tools.values());
  return {
    models: Object.fromEntries([...models].map(([name, one]) => [name, formatModel(one)])),
    tools: {
      totalCalls: calls.count,
      totalSuccess: calls.success,
      totalFail: calls.fail,
      totalDurationMs: calls.durationMs,
      byName: Object.fromEntries(tools),
    },
  };
}

/** A line for each event, shaped as Gemini CLI's. */
export function streamReport(): Report {
  const started = Date.now();
  const line = (type: string, fields: object): void =>
    print({ type, timestamp: new Date().toISOString(), ...fields });
  return {
    begin(session, prompt) {
      line('init', { session_id: session.id, model: session.model });
      line('message', { role: 'user', content: prompt });
    },
    show(event) {
      const { subagent } = event;
      if ((event.type === 'text' || event.type === 'info') && !subagent) {
        line('message', {
          role: event.type === 'text' ? 'assistant' : 'system',
          content: event.text,
          delta: true,
        });
      } else if (event.type === 'tool-call') {
        line('tool_use', {
          tool_name: event.name,
          tool_id: event.id,
          parameters: event.args,
          subagent,
        });
      } else if (event.type === 'tool-result') {
        const outcome = event.ok
          ? { status: 'success', output: event.output }
          : { status: 'error', error: { type: 'tool', message: event.output } };
        line('tool_result', { tool_id: event.id, ...outcome, subagent });
      } else if (event.type === 'proposal') {
        line('proposal', { path: event.path });
      } else if (event.type === 'warning') {
        line('error', { severity: 'warning', message: event.text });
      } else if (event.type === 'retry') {
        line('error', { severity: 'warning', message: event.reason, retry: true });
      }
    },
    end(session, error) {
      const { models, tools } = session?.stats ?? new Stats();
      const tokens = (m: ModelStats): object => ({
        total_tokens: m.total,
        input_tokens: m.input,
        output_tokens: m.output,
        cached: m.cached,
        input: m.input - m.cached,
        cost_usd: formatCost(m),
      });
      const stats = {
        ...tokens(sum(NO_REQUESTS, models.values())),
        duration_ms: Date.now() - started,
        tool_calls: sum(NO_CALLS, tools.values()).count,
        models: Object.fromEntries([...models].map(([name, one]) => [name, tokens(one)])),
      };
      line('result', { status: error ? 'error' : 'success', error, stats });
    },
  };
}
