import type { IncomingHttpHeaders } from 'node:http';
import { errorMessage, Failure } from '../../../base/errors.ts';
import { isTable, type Table, tryParseJson } from '../../../base/json.ts';
import type { Endpoint } from '../../config/endpoints.ts';
import {
  categorizeStatus,
  type ErrorCategory,
  fromNetwork,
  LONGEST_WAIT_MS,
  MissingKey,
  ModelError,
} from '../errors.ts';

/** Servers share no code for a request that does not fit, so each one's wording is here. */
const OVERFLOW = [
  /exceed_context_size|context_length_exceeded|request_too_large/,
  /(maximum|than the( model's)?|exceeds the( available)?) context|context length of only/i,
  /exceeds? (the )?context (window|limit)|context window exceed(s|ed)/i,
  /(prompt|input) (is )?too long|maximum (prompt|allowed input) length/i,
  /exceeded model token limit|range of input length should be/i,
];
/** How each server names its size when it is exceeded. */
const CONTEXT_SIZE =
  /(?:"n_ctx":\s*|maximum (?:context|prompt) length is |context length of only |tokens > |model's context length \(|model token limit: |should be \[1, |allowed input length of )(\d{3,})/;
const QUOTA = /insufficient_quota|credit balance|more credits|usage limits?|per[- ]day/i;
const NO_TOOLS = /support(s|ed)? (for )?(tools|tool use)|--jinja|--enable-auto-tool-choice/i;
const SIGNATURE = /signature|thinking\W+ ?block/i;
/** An error inside one of Anthropic's streams has a type and no status. */
const STATUS_BY_TYPE = new Map<unknown, number>([
  ['overloaded_error', 529],
  ['api_error', 500],
  ['rate_limit_error', 429],
  ['invalid_request_error', 400],
]);

interface ErrorBody {
  message?: unknown;
  detail?: unknown;
  code?: unknown;
  param?: unknown;
  /** From OpenRouter: what the provider behind it said. */
  metadata?: { raw?: unknown };
}

/** An error inside a stream, with the status that it would have had outside one. */
export interface StreamError {
  status: number;
  error: unknown;
}

export function describeMissingKey({ name, keyVariable, url }: Endpoint): MissingKey {
  const variable = keyVariable ?? `a variable that geminiEmacs.endpoints.${name}.keyVariable names`;
  const plan =
    url.host === 'api.openai.com' ? ' To use a ChatGPT plan, run `gemini-emacs login openai`.' : '';
  return new MissingKey(
    `There is no key for ${name}. Put it in ${variable}, or in Emacs in auth-source (machine ${url.host} login apikey password KEY).${plan}`,
    url.host,
  );
}

/** What a fault of the network, or of a reply's syntax, means. */
export function fromConnection(endpoint: Endpoint, error: unknown): Failure {
  if (error instanceof Failure) return error;
  const { name, url, protocol, isHosted } = endpoint;
  const text = errorMessage(error);
  if (error instanceof SyntaxError || text === 'aborted')
    return new ModelError('The reply was cut off.', 'unusable');
  const { code } = error as { code?: unknown };
  if (code === 'ECONNREFUSED' && !isHosted) {
    const start = protocol === 'ollama' ? 'Start Ollama with `ollama serve`' : 'Start the server';
    return new ModelError(`Nothing listens at ${url.origin}. ${start}.`, 'final', {
      isUnreachable: true,
    });
  }
  const message = `Cannot reach ${name} at ${url.origin}: ${text.trim() || String(code)}.`;
  return fromNetwork(message, code);
}

/** The error in one JSON value of a stream, if it is in a field where most servers put it. */
export function findStreamError(item: Table): StreamError | undefined {
  const choices = item.choices as Table[] | undefined;
  const error = item.error ?? choices?.[0]?.error ?? (item.object === 'error' && item);
  if (!error) return undefined;
  const { code, type } = isTable(error) ? error : {};
  const status = /^[45]\d\d$/.test(String(code)) ? Number(code) : STATUS_BY_TYPE.get(type);
  return { status: status ?? 500, error };
}

export function fromResponse(
  { name, isHosted, keyVariable = 'auth-source' }: Endpoint,
  status: number,
  text: string,
  headers: IncomingHttpHeaders = {},
): ModelError {
  const { message: said, detail, metadata, ...fields } = parseBody(text);
  const [code, param] = [fields.code, fields.param].map((one) =>
    typeof one === 'string' ? one : undefined,
  );
  const serverMessage = [said ?? detail ?? text, metadata?.raw]
    .filter(Boolean)
    .map((one) => (typeof one === 'string' ? one.trim() : JSON.stringify(one)))
    .join(': ')
    .slice(0, 1000);
  const message = `${name} error ${status}: ${serverMessage || 'it gave no reason.'}`;
  const waitMs = readWait(headers['retry-after']);
  const fail = (category: ErrorCategory, shown: string, more?: ModelError['details']): ModelError =>
    new ModelError(shown, category, { status, serverMessage, code, param, ...more });

  if (status < 400) {
    const advice = 'Give that address, if you trust it.';
    return fail('final', `${name} has moved to ${headers.location}. ${advice}`);
  }
  if (OVERFLOW.some((wording) => wording.test(text))) {
    const contextTokens = Number(CONTEXT_SIZE.exec(text)?.[1]) || undefined;
    return fail('overflow', message, { contextTokens });
  }
  if (status === 402 || (status < 500 && QUOTA.test(text)) || (waitMs ?? 0) > LONGEST_WAIT_MS) {
    const summary = 'A limit is used up.';
    return fail('quota', `${summary} ${message}`, { summary });
  }
  if (status === 401)
    return fail('final', `${message} Check the key in ${keyVariable}.`, { isAuth: true });
  if (text.includes('anthropic-workspace-id')) {
    const place =
      name === 'anthropic'
        ? 'ANTHROPIC_WORKSPACE_ID'
        : `geminiEmacs.endpoints.${name}.headers.anthropic-workspace-id`;
    const advice = `Put your workspace's id in ${place}, or use a key for a single workspace.`;
    return fail('final', `${message} ${advice}`, { isAuth: true });
  }
  if (NO_TOOLS.test(text)) {
    const advice = 'Choose a model that can call tools, on a server that lets it.';
    return fail('final', `${message} ${advice}`);
  }
  const category = categorizeStatus(status);
  if (category !== 'transient') return fail(SIGNATURE.test(text) ? 'signature' : category, message);
  // A self-hosted server answers 500 for lasting causes too, such as too little memory.
  return fail(category, message, { waitMs, tries: status === 500 && !isHosted ? 3 : undefined });
}

function parseBody(text: string): ErrorBody {
  const [body] = [tryParseJson(text) as (ErrorBody & { error?: ErrorBody | string }) | null].flat();
  return typeof body?.error === 'string' ? { message: body.error } : (body?.error ?? body ?? {});
}

/** `Retry-After` is in seconds, or a date. */
function readWait(header?: string): number | undefined {
  if (!header) return undefined;
  const waitMs = Number.isNaN(Number(header))
    ? Date.parse(header) - Date.now()
    : Number(header) * 1000;
  return Number.isNaN(waitMs) ? undefined : Math.max(0, waitMs);
}
