import { setTimeout as sleep } from 'node:timers/promises';
import { JetStreamApiError, jetstreamManager } from '@nats-io/jetstream';
import { ConnectionError } from '@nats-io/transport-node';
import type { Logger } from '../log.js';
import { retryUntil } from '../retry.js';
import type { Bus } from './bus.js';

/** Long enough for a server to restart, or for a cluster to notice a loss and elect leaders. */
const PATIENCE_MS = 20_000;
const RETRY_PAUSE_MS = 250;
const PROBE_TIMEOUT_MS = 1000;

const OUTAGE_ERRORS = new Set([
  'BusCallError',
  'ConnectionError',
  'JetStreamNotEnabled',
  'NoResponders',
  'RequestError',
  'TimeoutError',
]);
/** JetStream's codes for: no suitable peers, temporarily unavailable, not leader, stream offline. */
const OUTAGE_CODES = new Set([10005, 10008, 10009, 10118]);
/** It has the code of any failed write, also of those that would fail again. */
const DISK_FULL = /no space left on device|disk quota exceeded/i;

/** Whether an error means only that the bus, a leader or another service is away for now. */
export function isBusOutage(error: unknown): boolean {
  if (error instanceof JetStreamApiError) {
    return OUTAGE_CODES.has(error.code) || DISK_FULL.test(error.message);
  }
  return error instanceof Error && (OUTAGE_ERRORS.has(error.name) || isBusOutage(error.cause));
}

/** Whether a request failed because nobody listens on its subject. One who is slow or paused does. */
export function hasNoResponders(error: unknown): boolean {
  return /no responders/i.test(String(error));
}

/** Repeats a step, which must be safe to repeat, for as long as an ordinary outage lasts. */
export async function throughOutage<T>(bus: Bus, attempt: () => Promise<T>): Promise<T> {
  const giveUpAt = performance.now() + PATIENCE_MS;
  for (;;) {
    try {
      // A request made now would be dropped, and wait out its whole time.
      if (!bus.connected) throw new ConnectionError('the bus is away');
      return await attempt();
    } catch (error) {
      const hopeless = performance.now() > giveUpAt || bus.connection.isClosed();
      if (hopeless || !isBusOutage(error)) throw error;
      await sleep(RETRY_PAUSE_MS);
    }
  }
}

/** A cluster takes connections before it has elected a leader. */
export async function awaitJetStream(bus: Bus, log: Logger, signal: AbortSignal): Promise<void> {
  await retryUntil(
    signal,
    () => jetstreamManager(bus.connection, { timeout: PROBE_TIMEOUT_MS }),
    (error) => log.info({ err: error }, 'waiting for JetStream'),
  );
}
