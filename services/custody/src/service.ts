import { once, setMaxListeners } from 'node:events';
import { CustodyServiceDefinition, Verdict } from '@caravan/contracts';
import {
  concludeBatch,
  followBatch,
  holdLease,
  pause,
  retryUntil,
  type Handlers,
  type RunningService,
  type ServiceContext,
} from '@caravan/platform';
import { Agent } from './agent.js';
import { doChores } from './chores.js';
import { countDrops } from './history/drops.js';
import { searchHistory } from './history/search.js';
import { receive } from './intake.js';
import { inventory, listHeld } from './inventory.js';
import { measureStore } from './metrics.js';
import { cancel } from './procedures/cancellation.js';
import { collect, confirm } from './procedures/local-delivery.js';
import { deregister, register } from './procedures/registration.js';
import { settle, take } from './procedures/sending.js';
import { restoreSetAside } from './set-aside.js';
import { recover } from './store/recovery.js';
import { ensureStreams, refuseNewer, storedVersion } from './store/streams.js';

/** Start-up waits this long for the store, so that a node which says that it is ready takes bundles. */
const START_PATIENCE_MS = 3000;
/** A term that has ended waits this long for the calls under way. */
const DRAIN_MS = 3000;

const done = (): Record<string, never> => ({});

function handlersFor(agent: Agent): Handlers<typeof CustodyServiceDefinition> {
  return {
    receive: async (request) => {
      const spans = followBatch('custody.store', request.admitted, ({ bundle }) => bundle);
      return { outcomes: await concludeBatch(spans, receive(agent, request)) };
    },
    take: (request) => take(agent, request),
    settle: (request) => settle(agent, request).then(done),
    renew: async ({ leases, blobs, spentBlobs, wantsRoom }) => {
      agent.leases.renew(leases);
      agent.store.payloads.touch(blobs);
      agent.store.payloads.discard(spentBlobs);
      const shortage = wantsRoom ? await agent.quotas.shortageForPayloads() : undefined;
      return { shortage: shortage && { verdict: Verdict.FULL, ...shortage } };
    },
    register: ({ registrations }) => agent.inTurn(() => register(agent, registrations)).then(done),
    deregister: ({ registrations }) =>
      agent.inTurn(() => deregister(agent, registrations)).then(done),
    collect: (request) => collect(agent, request),
    confirm: (request) => confirm(agent, request).then(done),
    inventory: () => inventory(agent),
    listHeld: (request) => listHeld(agent, request),
    cancelHeld: (request) => cancel(agent, request),
    countDrops: ({ sinceMs }) => countDrops(agent.context, sinceMs),
    history: async (request) => {
      await agent.recorder.flush('passage');
      return { events: await searchHistory(agent.context, request) };
    },
  };
}

/** Holds the store until the lease is lost, the service stops, or a write fails. */
async function serveTerm(
  context: ServiceContext,
  held: AbortSignal,
  onServing: (agent: Agent) => void,
): Promise<void> {
  const { bus, log, alarms } = context;
  const term = new AbortController();
  setMaxListeners(0, term.signal);
  const ended = once(term.signal, 'abort');
  held.addEventListener('abort', () => term.abort(), { once: true });
  if (held.aborted) return;
  const agent = new Agent(context, term.signal, (error) => {
    if (!term.signal.aborted) log.warn({ err: error }, 'the store failed; reading it afresh');
    term.abort();
  });

  try {
    await ensureStreams(context);
    await recover(agent.store);
    await restoreSetAside(agent);
  } catch (error) {
    alarms.raise('store-unavailable', `the store cannot be opened: ${(error as Error).message}`);
    throw error;
  }
  alarms.clear('store-unavailable');
  const changes = bus.hear('routes-changed', () => agent.router.routesChanged());
  const serving = bus.serve(CustodyServiceDefinition, handlersFor(agent));
  const chores = doChores(agent);
  log.info({ usedBytes: agent.store.catalogue.usedBytes }, 'holding the store');
  await bus.connection.flush().catch(() => undefined);
  onServing(agent);

  await ended;
  changes.unsubscribe();
  agent.quotas.clearAlarms();
  const drain = async (): Promise<unknown> => {
    await Promise.all([serving.stop(), chores]);
    return Promise.allSettled([agent.store.flush(), agent.recorder.flush('passage')]);
  };
  await within(DRAIN_MS, drain());
}

async function within(ms: number, work: Promise<unknown>): Promise<void> {
  const timer = new AbortController();
  await Promise.race([work, pause(ms, timer.signal)]).finally(() => timer.abort());
}

/** One replica holds the store, and the others stand by to take it over. */
export async function start(context: ServiceContext): Promise<RunningService> {
  const version = await retryUntil(context.signal, () => storedVersion(context));
  refuseNewer(version);

  let agent: Agent | undefined;
  let onFirstTerm = (): void => undefined;
  const serving = new Promise<void>((resolve) => (onFirstTerm = resolve));
  const onServing = (holder: Agent): void => {
    if (!holder.signal.aborted) agent = holder;
    holder.signal.addEventListener('abort', () => (agent = undefined));
    onFirstTerm();
  };
  measureStore(() => agent);
  const terms = holdLease(context, 'store', (held) => serveTerm(context, held, onServing));
  await within(START_PATIENCE_MS, serving);
  return { stop: () => terms };
}
