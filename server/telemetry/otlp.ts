import { setTimeout as sleep } from 'node:timers/promises';
import { Metadata } from '@grpc/grpc-js';
import { OTLPLogExporter as GrpcExporter } from '@opentelemetry/exporter-logs-otlp-grpc';
import { OTLPLogExporter as HttpExporter } from '@opentelemetry/exporter-logs-otlp-http';
import { resourceFromAttributes } from '@opentelemetry/resources';
import {
  BatchLogRecordProcessor,
  LoggerProvider,
  type LogRecordExporter,
} from '@opentelemetry/sdk-logs';
import { errorMessage, Failure } from '../../base/errors.ts';
import { VERSION } from '../version.ts';
import type { Log } from './log.ts';

/** How long the end of a session waits for a collector. A turn never does. */
const FLUSH_MS = 1000;

interface Collector {
  endpoint: string;
  protocol: 'grpc' | 'http';
  headers?: Record<string, string>;
}

/** Sends events in batches. `onError` is called for each batch that is not delivered. */
export function openOtlpLog(collector: Collector, onError: (cause: string) => void): Log {
  const inner = createExporter(collector);
  const exporter: LogRecordExporter = {
    export: (records, done) =>
      inner.export(records, (result) => {
        if (result.error) onError(result.error.message);
        done(result);
      }),
    forceFlush: () => inner.forceFlush(),
    shutdown: () => inner.shutdown(),
  };
  const service = { 'service.name': 'gemini-emacs', 'service.version': VERSION };
  const provider = new LoggerProvider({
    resource: resourceFromAttributes(service),
    processors: [new BatchLogRecordProcessor({ exporter })],
  });
  const logger = provider.getLogger('gemini-emacs');
  return {
    emit: (body, attributes) => logger.emit({ body, attributes }),
    async close() {
      const late = sleep(FLUSH_MS, 'it did not answer in time', { ref: false });
      const cause = await Promise.race([provider.shutdown().catch(errorMessage), late]);
      if (cause) onError(cause);
    },
  };
}

function createExporter({ endpoint, protocol, headers = {} }: Collector): LogRecordExporter {
  if (!/^https?:/.test(endpoint) || !URL.canParse(endpoint))
    throw new Failure(`telemetry.otlpEndpoint: ${endpoint} is not an http(s) address.`, 'config');
  if (protocol === 'http')
    return new HttpExporter({ url: endpoint.replace(/(\/v1\/logs)?\/?$/, '/v1/logs'), headers });
  return new GrpcExporter({
    url: new URL(endpoint).origin,
    metadata: Metadata.fromHttp2Headers(headers),
  });
}
