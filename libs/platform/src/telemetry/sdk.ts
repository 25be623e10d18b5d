// Loaded only when the environment names somewhere to send to.
import { randomUUID } from 'node:crypto';
import { format } from 'node:util';
import {
  context,
  diag,
  metrics,
  ROOT_CONTEXT,
  SpanKind,
  trace,
  type DiagLogFunction,
  type Meter,
} from '@opentelemetry/api';
import { core, NodeSDK, resources, tracing } from '@opentelemetry/sdk-node';
import type { Logger } from '../log.js';
import { valueOf, type Signal } from './environment.js';
import type { Tracing } from './spans.js';

/** A collector that is away would otherwise fill the log. */
const COMPLAIN_EVERY_MS = 60_000;
/** Jaeger draws its map of services from the spans that are not internal. */
const KINDS: Readonly<Record<string, SpanKind>> = {
  'cla.receive': SpanKind.CONSUMER,
  'cla.forward': SpanKind.PRODUCER,
  'gateway.deliver': SpanKind.PRODUCER,
  'custody.queue': SpanKind.INTERNAL,
  'custody.route': SpanKind.INTERNAL,
  'custody.delete': SpanKind.INTERNAL,
};

export interface Sdk {
  readonly meter: Meter;
  readonly begin: Tracing['begin'];
  shutdown(): Promise<void>;
}

/** Sends the SDK's own messages to the log, where it would write to the console. */
function divertDiagnostics(log: Logger): void {
  let complainedAtMs = -Infinity;
  const complain: DiagLogFunction = (...parts) => {
    if (performance.now() - complainedAtMs < COMPLAIN_EVERY_MS) return;
    complainedAtMs = performance.now();
    log.warn(`telemetry: ${format(...parts)}`);
  };
  // Only the message: what comes with it can be an exporter's settings, with their headers.
  const remark: DiagLogFunction = (message) => log.debug(`telemetry: ${message}`);
  diag.setLogger(
    { error: complain, warn: complain, info: remark, debug: remark, verbose: remark },
    core.diagLogLevelFromString(valueOf(process.env, 'OTEL_LOG_LEVEL') ?? 'warn'),
  );
  core.setGlobalErrorHandler((error) => {
    const { message, code } = error as NodeJS.ErrnoException;
    complain(`cannot export: ${message || code || String(error)}`);
  });
  delete process.env.OTEL_LOG_LEVEL;
}

export function startSdk(
  { service, node }: { service: string; node: string },
  exporters: Readonly<Record<Signal, readonly string[]>>,
  log: Logger,
): Sdk {
  divertDiagnostics(log);
  // The SDK takes its choice of exporters from nowhere else.
  Object.assign(process.env, {
    OTEL_TRACES_EXPORTER: exporters.TRACES.join() || 'none',
    OTEL_METRICS_EXPORTER: exporters.METRICS.join() || 'none',
    OTEL_LOGS_EXPORTER: 'none',
    OTEL_NODE_RESOURCE_DETECTORS:
      valueOf(process.env, 'OTEL_NODE_RESOURCE_DETECTORS') ?? 'env,host',
  });
  const sdk = new NodeSDK({
    resource: resources.defaultResource().merge(
      resources.resourceFromAttributes({
        'service.name': `caravan-${service}`,
        'service.instance.id': randomUUID(),
        'process.pid': process.pid,
        'caravan.node': node,
      }),
    ),
    // sampling.ts has chosen before a span is begun.
    sampler: new tracing.AlwaysOnSampler(),
    textMapPropagator: null,
  });
  sdk.start();
  // Contexts are passed by hand. Following them through promises would slow every bundle.
  context.disable();
  const tracer = trace.getTracer('caravan');
  return {
    meter: metrics.getMeter('caravan'),
    begin: (name, parent, startTime) =>
      tracer.startSpan(
        name,
        { kind: KINDS[name] ?? SpanKind.SERVER, startTime },
        parent ? trace.setSpanContext(ROOT_CONTEXT, parent) : ROOT_CONTEXT,
      ),
    shutdown: () => sdk.shutdown(),
  };
}
