import { Metadata } from '@grpc/grpc-js';
import { OTLPLogExporter as GrpcExporter } from '@opentelemetry/exporter-logs-otlp-grpc';
import { OTLPLogExporter as HttpExporter } from '@opentelemetry/exporter-logs-otlp-http';
import type { LogRecordExporter } from '@opentelemetry/sdk-logs';
import { Failure } from '../../base/errors.ts';

export interface Collector {
  endpoint: string;
  protocol: 'grpc' | 'http';
  headers?: Record<string, string>;
}

export function otlpExporter({ endpoint, protocol, headers = {} }: Collector): LogRecordExporter {
  if (!/^https?:/.test(endpoint) || !URL.canParse(endpoint))
    throw new Failure(`telemetry.otlpEndpoint: ${endpoint} is not an http(s) address.`, 'config');
  if (protocol === 'http')
    return new HttpExporter({ url: endpoint.replace(/(\/v1\/logs)?\/?$/, '/v1/logs'), headers });
  return new GrpcExporter({
    url: new URL(endpoint).origin,
    metadata: Metadata.fromHttp2Headers(headers),
  });
}
