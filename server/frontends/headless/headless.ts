import { fstatSync } from 'node:fs';
import { errorMessage, EXIT, Failure } from '../../../base/errors.ts';
import { formatBytes, LIMITS } from '../../../base/limits.ts';
import { decode } from '../../../base/encoding.ts';
import { withLf } from '../../../proposals/text/format.ts';
import type { Input } from '../../prompt/input.ts';
import type { Session } from '../../sdk/types.ts';
import { type Launch, oneWayEditor, onTermination, openSession } from '../launch.ts';
import { Screen } from '../text/screen.ts';
import { Transcript } from '../text/transcript.ts';
import { jsonReport, type Report, streamReport } from './json-reports.ts';

export type OutputFormat = 'text' | 'json' | 'stream-json';

/** How long a prompt waits for input on a pipe that may never be written to or closed. */
const INPUT_WAIT_MS = 500;

/** Runs one turn, and gives the exit code. */
export async function runHeadless(launch: Launch, format: OutputFormat): Promise<number> {
  const err = new Screen((text) => process.stderr.write(text));
  // The two streams often share a terminal, where a hook line must still begin in the first column.
  const out = new Screen((text) => {
    err.endLine();
    process.stdout.write(text);
  });
  const report =
    format === 'text' ? textReport(out, err) : format === 'json' ? jsonReport() : streamReport();
  const turn = new AbortController();
  let session: Session | undefined;
  try {
    const input = await gatherInput(launch.prompt);
    process.once('SIGINT', () => turn.abort());
    onTermination(() => turn.abort());
    session = openSession(launch, {
      editor: format === 'text' ? oneWayEditor(out) : undefined,
      onWarning: (text) => err.line(text),
    });
    await session.ready();
    report.begin?.(session, input.text);
    let isCancelled = false;
    for await (const event of session.sendStream(input, { signal: turn.signal })) {
      report.show(event);
      isCancelled ||= event.type === 'done' && event.reason === 'cancelled';
    }
    if (isCancelled || turn.signal.aborted) throw new Failure('Cancelled.', 'cancelled');
    report.end(session);
    return 0;
  } catch (error) {
    const type = error instanceof Failure ? error.kind : 'general';
    report.end(session, { type, message: errorMessage(error), code: EXIT[type] });
    return EXIT[type];
  } finally {
    await session?.close();
  }
}

/** The reply and the hooks go to standard output, and all else to standard error. */
function textReport(out: Screen, err: Screen): Report {
  const transcript = new Transcript((style) => {
    if (style === 'thought' || style === 'output') return undefined;
    if (style === 'reply' || style === 'info') return out;
    out.endLine();
    return err;
  }, out);
  return {
    show: (event) => transcript.show(event),
    end(_session, error) {
      transcript.flush();
      if (error) transcript.say('error', error.message);
    },
  };
}

async function gatherInput(prompt?: string): Promise<Input> {
  const piped = process.stdin.isTTY ? '' : await readInput(prompt !== undefined);
  if (prompt?.trim())
    return { text: prompt, context: piped ? [{ name: 'standard input', text: piped }] : [] };
  if (!piped.trim())
    throw new Failure('There is no prompt. Give one with -p, or on standard input.', 'input');
  return { text: piped };
}

async function readInput(isOptional: boolean): Promise<string> {
  const { stdin } = process;
  // A shell's pipe always ends. A program that spawns us gives a socket, and often just leaves it
  // open.
  const mayNeverEnd = isOptional && fstatSync(0).isSocket();
  const timer = mayNeverEnd ? setTimeout(() => stdin.push(null), INPUT_WAIT_MS) : undefined;
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of stdin as AsyncIterable<Buffer>) {
    clearTimeout(timer);
    chunks.push(chunk);
    if ((size += chunk.length) > LIMITS.inputBytes) {
      throw new Failure(
        `Standard input is over the limit of ${formatBytes(LIMITS.inputBytes)}.`,
        'input',
      );
    }
  }
  clearTimeout(timer);
  const text = decode(Buffer.concat(chunks))?.text;
  if (text === undefined) throw new Failure('Standard input is not text.', 'input');
  return withLf(text).toWellFormed();
}
