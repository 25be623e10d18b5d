// What the standard OpenTelemetry variables ask for. The SDK by itself would export to localhost
// even if none of them were set.
export type Environment = Readonly<Record<string, string | undefined>>;
export type Signal = 'TRACES' | 'METRICS';

const PUSHED: Readonly<Record<Signal, readonly string[]>> = {
  TRACES: ['otlp', 'zipkin', 'console'],
  METRICS: ['otlp', 'console'],
};

/** An empty variable is an unset one. */
export const valueOf = (env: Environment, name: string): string | undefined =>
  env[name]?.trim() || undefined;

function exportersOf(env: Environment, signal: Signal): string[] {
  if (valueOf(env, 'OTEL_SDK_DISABLED')?.toLowerCase() === 'true') return [];
  const variable = `OTEL_${signal}_EXPORTER`;
  const named = valueOf(env, variable)
    ?.toLowerCase()
    .split(/\s*,\s*/);
  if (named === undefined) {
    const endpoints = ['OTEL_EXPORTER_OTLP_ENDPOINT', `OTEL_EXPORTER_OTLP_${signal}_ENDPOINT`];
    return endpoints.some((name) => valueOf(env, name)) ? ['otlp'] : [];
  }
  const known = [...PUSHED[signal], ...(signal === 'METRICS' ? ['prometheus'] : []), 'none'];
  const unknown = named.find((name) => !known.includes(name));
  if (unknown !== undefined) {
    throw new RangeError(`${variable}: ${JSON.stringify(unknown)} is none of ${known.join(', ')}`);
  }
  return named.includes('none') ? [] : named;
}

/** The exporters that the SDK is to run. */
export function pushExporters(env: Environment, signal: Signal): string[] {
  return exportersOf(env, signal).filter((name) => PUSHED[signal].includes(name));
}

/** `HOST:PORT`, if the variables ask for Prometheus. */
export function prometheusAddress(env: Environment): string | undefined {
  if (!exportersOf(env, 'METRICS').includes('prometheus')) return undefined;
  const host = valueOf(env, 'OTEL_EXPORTER_PROMETHEUS_HOST') ?? '127.0.0.1';
  const port = valueOf(env, 'OTEL_EXPORTER_PROMETHEUS_PORT') ?? '9464';
  return `${host.includes(':') ? `[${host}]` : host}:${port}`;
}
