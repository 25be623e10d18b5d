import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { ServiceName } from './bus/layout.js';
import type { Config } from './config/load.js';
import type { Address } from './config/notation.js';
import {
  openContext,
  type RunningService,
  type ServiceContext,
  type StartService,
} from './context.js';
import { serveHealth } from './health.js';
import type { Logger } from './log.js';
import { tuneV8 } from './v8-flags.js';

/** Within the 30 s that Kubernetes allows. What is cut short was not acknowledged. */
const DRAIN_LIMIT_MS = 20_000;

export interface ServiceOptions {
  readonly log: Logger;
  /** Abort it to have the replica drain and end. */
  readonly signal: AbortSignal;
  /** Where to answer liveness and readiness probes. */
  readonly health?: Address | undefined;
  readonly onReady?: () => void;
}

function whyNotReady(context?: ServiceContext, running?: RunningService): string | undefined {
  if (context?.signal.aborted) return 'draining';
  if (!context?.bus.connected) return 'the bus is away';
  return context.ready ? running?.hindrance?.() : 'starting';
}

/** Runs one replica until the signal aborts, then drains it. End the process afterwards. */
export async function runService(
  service: ServiceName,
  config: Config,
  start: StartService,
  { log, signal, health, onReady }: ServiceOptions,
): Promise<void> {
  tuneV8();
  const stopped = signal.aborted ? Promise.resolve() : once(signal, 'abort');
  let context: ServiceContext | undefined;
  let running: RunningService | undefined;

  async function live(): Promise<void> {
    context = await openContext(service, config, log, signal);
    const { bus } = context;
    running = await start(context);
    context.ready = true;
    log.debug('ready');
    onReady?.();
    await Promise.race([stopped, bus.connection.closed()]);
    if (!signal.aborted) throw new Error('the connection to the bus was closed');
    context.ready = false;
    await running.stop();
    if (!bus.connected) return;
    await context.audit.flush();
    await bus.connection.drain();
  }

  async function overdue(): Promise<void> {
    await stopped;
    await sleep(DRAIN_LIMIT_MS, undefined, { ref: false });
    log.warn('stopping with work under way');
  }

  const probes = health && (await serveHealth(health, () => whyNotReady(context, running)));
  try {
    await Promise.race([live(), overdue()]);
  } catch (error) {
    if (!signal.aborted) throw error;
    log.debug({ err: error }, 'stopped early');
  } finally {
    probes?.close();
  }
}
