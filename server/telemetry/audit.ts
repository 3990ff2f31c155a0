import type { AgentEvent } from '../agent/events.ts';
import type { Config } from '../config/config.ts';
import type { Warn } from '../config/files.ts';
import { mapStrings } from '../config/layer.ts';
import { resolveUserPath } from '../config/locations.ts';
import { type Attributes, openFileLog } from './log.ts';

const TEXT_CHARS = 100_000;

export interface Audit {
  record: (event: AgentEvent, sessionId: string) => void;
  close: () => Promise<void>;
}

/** The audit log, if it is turned on. Nothing else is ever reported to anyone. */
export async function openAudit(
  { settings, env, enforced: { telemetry: enforced }, locations, project }: Config,
  warn: Warn,
): Promise<Audit | undefined> {
  // The system file outranks a variable such as GEMINI_TELEMETRY_OUTFILE, and that the other files.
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

  // A user's `outfile` must not divert the events from a collector that the administrator has set.
  const outfile = enforced?.otlpEndpoint ? enforced.outfile : option('outfile');
  const protocol = option('otlpProtocol') === 'http' ? 'http' : 'grpc';
  const endpoint =
    option('otlpEndpoint') ?? `http://localhost:${protocol === 'http' ? 4318 : 4317}`;
  if (option('target') === 'gcp' && !outfile && !option('otlpEndpoint')) {
    warn(
      `telemetry.target gcp needs a collector, since gemini-emacs speaks only OTLP. It is sending to ${endpoint}.`,
    );
  }
  const file = outfile && resolveUserPath(outfile, project.cwd, locations.home);
  let hasWarned = false;
  const warnOnce = (cause: string): void => {
    if (!hasWarned) warn(`Audit events are not reaching ${file || endpoint}: ${cause}.`);
    hasWarned = true;
  };
  const collector = { endpoint, protocol, headers: settings.telemetry?.otlpHeaders } as const;
  const log = file
    ? openFileLog(file, warnOnce)
    : (await import('./otlp.ts')).openOtlpLog(collector, warnOnce);
  const withText = isOn(option('logPrompts') ?? 'true');
  // A call is logged when it ends, and that event does not carry its arguments.
  const args = new Map<string, string>();
  return {
    close: async () => log.close?.(),
    record(event, sessionId) {
      if (event.type === 'tool-call') args.set(event.id, JSON.stringify(event.args));
      const [kind, facts, texts] = toAuditEntry(event, args) ?? [];
      if (!kind) return;
      const name = `gemini_cli.${kind}`;
      const common = { 'event.name': name, 'session.id': sessionId, subagent: event.subagent };
      log.emit(name, trim({ ...common, ...facts, ...(withText && texts) }));
    },
  };
}

/** Drops the attributes that have no value, and cuts long texts. */
function trim(attributes: Attributes): Attributes {
  const entries = Object.entries(attributes).filter(([, value]) => value !== undefined);
  return mapStrings(Object.fromEntries(entries), (text) => text.slice(0, TEXT_CHARS)) as Attributes;
}

/** An event's name, its attributes, and those that `logPrompts` governs, since they hold text. */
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
