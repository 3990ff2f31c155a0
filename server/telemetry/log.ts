import { appendFileSync, mkdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { resourceFromAttributes } from '@opentelemetry/resources';
import {
  BatchLogRecordProcessor,
  LoggerProvider,
  type LogRecordExporter,
  SimpleLogRecordProcessor,
} from '@opentelemetry/sdk-logs';
import { errorMessage, Failure } from '../../base/errors.ts';
import type { Warn } from '../config/files.ts';
import { VERSION } from '../version.ts';
import type { Collector } from './otlp.ts';

/** How long the end of a session waits for a collector. A turn never does. */
const FLUSH_MS = 1000;

export type Destination = { file: string } | Collector;

export interface Log {
  emit: (name: string, attributes: Record<string, string | number | boolean | undefined>) => void;
  close: () => Promise<void>;
}

export async function openLog(destination: Destination, warn: Warn): Promise<Log> {
  const inner =
    'file' in destination
      ? fileExporter(destination.file)
      : (await import('./otlp.ts')).otlpExporter(destination);
  let hasWarned = false;
  const complain = (cause: string): void => {
    if (!hasWarned)
      warn(
        `Audit events are not reaching ${'file' in destination ? destination.file : destination.endpoint}: ${cause}.`,
      );
    hasWarned = true;
  };
  const exporter: LogRecordExporter = {
    export: (records, done) =>
      inner.export(records, (result) => {
        if (result.error) complain(result.error.message);
        done(result);
      }),
    forceFlush: () => inner.forceFlush(),
    shutdown: () => inner.shutdown(),
  };
  const provider = new LoggerProvider({
    resource: resourceFromAttributes({
      'service.name': 'gemini-emacs',
      'service.version': VERSION,
    }),
    logRecordLimits: { attributeValueLengthLimit: 100_000 },
    processors: [
      'file' in destination
        ? new SimpleLogRecordProcessor({ exporter })
        : new BatchLogRecordProcessor({ exporter }),
    ],
  });
  const logger = provider.getLogger('gemini-emacs');
  return {
    emit(name, attributes) {
      const known = Object.entries({ 'event.name': name, ...attributes }).filter(
        ([, value]) => value !== undefined,
      );
      logger.emit({ body: name, attributes: Object.fromEntries(known) });
    },
    async close() {
      const late = sleep(FLUSH_MS, 'it did not answer in time', { ref: false });
      const trouble = await Promise.race([provider.shutdown().catch(errorMessage), late]);
      if (trouble) complain(trouble);
    },
  };
}

/** Writes a line of JSON for each record. */
function fileExporter(file: string): LogRecordExporter {
  const append = (text: string): void => appendFileSync(file, text, { mode: 0o600 });
  try {
    mkdirSync(dirname(file), { recursive: true });
    append('');
  } catch (error) {
    throw new Failure(
      `${file}: the audit log cannot be written (${errorMessage(error)}).`,
      'config',
    );
  }
  return {
    export(records, done) {
      try {
        append(
          records
            .map(
              ({ attributes }) =>
                `${JSON.stringify({ version: 1, timestamp: new Date().toISOString(), attributes })}\n`,
            )
            .join(''),
        );
        done({ code: 0 });
      } catch (error) {
        done({ code: 1, error: error as Error });
      }
    },
    forceFlush: async () => {},
    shutdown: async () => {},
  };
}
