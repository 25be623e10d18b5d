import { subjectToken } from './bus/layout.js';
import { hasNoResponders } from './bus/outage.js';
import type { ServiceContext } from './context.js';
import { pause, retryUntil } from './retry.js';

const POLL_MS = 1000;
/** A holder that stays silent for this many polls has lost the lease. */
const MISSED_PULSES = 4;

interface Lease {
  readonly holder?: string;
}

/**
 * Runs `work` on one replica at a time, until the service stops or `signal` aborts. The signal given
 * to `work` aborts when another replica has taken over; it is run again when the lease comes back,
 * and also if it ends or fails. A holder that was paused can overlap with its successor for about
 * a second, so work that must never overlap needs a fence of its own.
 */
export async function holdLease(
  context: ServiceContext,
  name: string,
  work: (held: AbortSignal) => Promise<void>,
  signal: AbortSignal = context.signal,
): Promise<void> {
  const { bus, instance, log, service } = context;
  const key = `lease.${subjectToken(name)}`;
  let missed = 0;

  async function isAlive(holder: string): Promise<boolean> {
    try {
      await bus.connection.request(bus.names.pulse(service, holder), '', { timeout: POLL_MS / 2 });
      missed = 0;
      return true;
    } catch (error) {
      return !hasNoResponders(error) && ++missed < MISSED_PULSES;
    }
  }

  async function claim(): Promise<boolean> {
    const state = await context.state();
    const entry = await state.get(key);
    const holder = entry?.json<Lease>().holder;
    if (holder === instance) return true;
    if (holder !== undefined && (await isAlive(holder))) return false;
    const previousSeq = entry?.revision ?? 0;
    await state.put(key, JSON.stringify({ version: 1, holder: instance }), { previousSeq });
    missed = 0;
    return true;
  }

  /** While the bucket is out of reach nobody can take over, so only an answer ends the term. */
  async function watch(term: AbortController): Promise<void> {
    while (!term.signal.aborted) {
      await pause(POLL_MS, term.signal);
      const entry = await (await context.state()).get(key).catch(() => null);
      if (entry !== null && entry.json<Lease>().holder !== instance) term.abort();
    }
  }

  /** This replica lives on and answers pulses, so nobody would take the lease from it. */
  async function release(): Promise<void> {
    const state = await context.state();
    const entry = await state.get(key);
    if (entry?.json<Lease>().holder !== instance) return;
    await state.put(key, JSON.stringify({ version: 1 }), { previousSeq: entry.revision });
  }

  while (!signal.aborted) {
    if (await claim().catch(() => false)) {
      const term = new AbortController();
      const end = (): void => term.abort();
      signal.addEventListener('abort', end);
      if (signal.aborted) end();
      watch(term).catch(end);
      await work(term.signal).catch((error: unknown) => log.warn({ err: error }, `${name} failed`));
      signal.removeEventListener('abort', end);
      end();
    }
    await pause(POLL_MS / 2, signal);
  }
  if (!context.signal.aborted) await retryUntil(context.signal, release).catch(() => undefined);
}
