import { setTimeout as sleep } from 'node:timers/promises';
import type { ServiceName } from '../bus/layout.js';
import type { Logger } from '../log.js';
import { pushExporters } from './environment.js';
import { gauge, useMeters } from './instruments.js';
import { samplerOf } from './sampling.js';
import { useTracing } from './spans.js';

/** A collector that does not answer must not hold up a restart. */
const FLUSH_LIMIT_MS = 3000;

export interface TelemetryOptions {
  readonly service: ServiceName;
  readonly node: string;
  readonly log: Logger;
  /** Whether Prometheus will ask. */
  readonly scraped: boolean;
}

export interface Telemetry {
  /** The metrics in the text format of Prometheus. */
  scrape(): Promise<string>;
  /** Sends what is still held. It never rejects. */
  stop(): Promise<void>;
}

/** Starts, for this process, what is asked for. What is not asked for is not even loaded. */
export async function startTelemetry(options: TelemetryOptions): Promise<Telemetry> {
  const { service, node, log, scraped } = options;
  const TRACES = pushExporters(process.env, 'TRACES');
  const METRICS = pushExporters(process.env, 'METRICS');
  const sampler = TRACES.length > 0 ? samplerOf(process.env) : undefined;
  const sdk =
    TRACES.length + METRICS.length > 0
      ? (await import('./sdk.js')).startSdk(options, { TRACES, METRICS }, log)
      : undefined;
  const prometheus = scraped ? (await import('./prometheus.js')).startPrometheus() : undefined;

  const meters = [prometheus?.meter ?? [], (METRICS.length > 0 && sdk?.meter) || []].flat();
  useMeters(meters, { node, service });
  // Until the bus has been reached, there is no replica to ask.
  for (const name of ['ready', 'bus.connected']) gauge(name, () => [{ value: 0 }]);
  useTracing(sdk && sampler && { sampler, log, begin: sdk.begin });
  return {
    scrape: async () => (await prometheus?.scrape()) ?? '',
    async stop() {
      if (sdk === undefined) return;
      const flushed = sdk
        .shutdown()
        .catch((err: unknown) => log.debug({ err }, 'telemetry is lost'));
      await Promise.race([flushed, sleep(FLUSH_LIMIT_MS, undefined, { ref: false })]);
    },
  };
}
