// Loaded only for a replica that is scraped. It needs a small part of the SDK.
import type { Meter } from '@opentelemetry/api';
import { PrometheusExporter, PrometheusSerializer } from '@opentelemetry/exporter-prometheus';
import { MeterProvider } from '@opentelemetry/sdk-metrics';

export function startPrometheus(): { meter: Meter; scrape: () => Promise<string> } {
  const reader = new PrometheusExporter({ preventServerStart: true });
  const [withoutTargetInfo, withoutScopeInfo] = [true, true];
  const serializer = new PrometheusSerializer(
    undefined,
    false,
    undefined,
    withoutTargetInfo,
    withoutScopeInfo,
  );
  return {
    meter: new MeterProvider({ readers: [reader] }).getMeter('caravan'),
    scrape: async () => serializer.serialize((await reader.collect()).resourceMetrics),
  };
}
