import type { AgentEvent } from '../agent/events.ts';
import type { Config } from '../config/config.ts';
import type { Warn } from '../config/files.ts';
import { resolveUserPath } from '../config/locations.ts';

export type Attributes = Record<string, string | number | boolean | undefined>;

export interface Audit {
  record: (event: AgentEvent, sessionId: string) => void;
  close: () => Promise<void>;
}

/** The audit log, if it is turned on. Nothing else is ever reported to anyone. */
export async function openAudit(
  { settings, env, enforced: { telemetry: enforced }, locations, project }: Config,
  warn: Warn,
): Promise<Audit | undefined> {
  const option = (
    key: 'enabled' | 'target' | 'otlpEndpoint' | 'otlpProtocol' | 'outfile' | 'logPrompts',
  ): string | undefined =>
    (
      enforced?.[key] ??
      (env[`GEMINI_TELEMETRY_${key.replaceAll(/[A-Z]/g, '_$&').toUpperCase()}`] ||
        settings.telemetry?.[key])
    )?.toString();
  const isOn = (value?: string): boolean => /^(true|1)$/i.test(value ?? '');
  if (!isOn(option('enabled'))) return undefined;

  // A file of the user's choosing must not divert what the system sends to its collector.
  const outfile = enforced?.otlpEndpoint ? enforced.outfile : option('outfile');
  const protocol = option('otlpProtocol') === 'http' ? 'http' : 'grpc';
  const endpoint =
    option('otlpEndpoint') ?? `http://localhost:${protocol === 'http' ? 4318 : 4317}`;
  if (option('target') === 'gcp' && !outfile && !option('otlpEndpoint')) {
    warn(
      `telemetry.target gcp needs a collector, since gemini-emacs speaks only OTLP. It is sending to ${endpoint}.`,
    );
  }
  const { openLog } = await import('./log.ts');
  const log = await openLog(
    outfile
      ? { file: resolveUserPath(outfile, project.cwd, locations.home) }
      : { endpoint, protocol, headers: settings.telemetry?.otlpHeaders },
    warn,
  );
  const withText = isOn(option('logPrompts') ?? 'true');
  const args = new Map<string, string>();
  return {
    close: log.close,
    record(event, sessionId) {
      if (event.type === 'tool-call') args.set(event.id, JSON.stringify(event.args));
      const [name, facts, texts] = toAuditEntry(event, args) ?? [];
      if (name)
        log.emit(`gemini_cli.${name}`, {
          'session.id': sessionId,
          subagent: event.subagent,
          ...facts,
          ...(withText ? texts : {}),
        });
    },
  };
}

/** An event's name, its facts, and what in it may quote a prompt. */
function toAuditEntry(
  event: AgentEvent,
  args: Map<string, string>,
): [string, Attributes, Attributes?] | undefined {
  switch (event.type) {
    case 'prompt':
      return ['user_prompt', { prompt_length: event.text.length }, { prompt: event.text }];
    case 'request':
      return ['api_request', { model: event.model }];
    case 'usage': {
      const { model, durationMs, usage } = event;
      return [
        'api_response',
        {
          model,
          duration_ms: durationMs,
          input_token_count: usage.input,
          output_token_count: usage.output,
          cached_content_token_count: usage.cached,
          thoughts_token_count: usage.thoughts,
        },
      ];
    }
    case 'request-error':
      return [
        'api_error',
        { model: event.model, status_code: event.status, duration_ms: event.durationMs },
        { error: event.message },
      ];
    case 'decision':
      return [
        'policy_decision',
        { function_name: event.name, decision: event.decision, decided_by: event.by },
        { function_args: JSON.stringify(event.args) },
      ];
    case 'tool-result': {
      const texts = {
        function_args: args.get(event.id),
        error: event.ok ? undefined : event.output,
      };
      args.delete(event.id);
      return [
        'tool_call',
        { function_name: event.name, success: event.ok, duration_ms: event.durationMs },
        texts,
      ];
    }
    case 'proposal':
      return ['proposal', { path: event.path }];
    case 'outcome':
      return [
        'review_outcome',
        { path: event.outcome.path, verdict: event.outcome.verdict },
        { reason: event.outcome.reason },
      ];
    default:
      return undefined;
  }
}
