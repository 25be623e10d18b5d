import { pause } from '@caravan/platform';
import type { Agent } from './agent.js';
import { attendToTimers } from './procedures/expiration.js';
import { revisitRoutes } from './procedures/forwarding-contraindicated.js';
import { reassembleComplete } from './procedures/reassembly.js';
import { attendToRegistrations } from './procedures/registration.js';
import { transmitNext } from './procedures/transmission.js';
import { setAside } from './set-aside.js';
import { compact } from './store/compaction.js';
import { SWEEP_INTERVAL_S } from './store/payloads.js';

const SECOND = 1000;
const QUICKLY = 200;
const PROBE_EVERY = (30 * SECOND) / QUICKLY;

interface Chore {
  readonly name: string;
  /** The pause between runs. */
  readonly pauseMs: number;
  readonly run: (agent: Agent, round: number) => Promise<unknown> | void;
}

const CHORES: readonly Chore[] = [
  { name: 'timers', pauseMs: QUICKLY, run: attendToTimers },
  {
    name: 'routing again',
    pauseMs: QUICKLY,
    run: (agent, round) => revisitRoutes(agent, { probe: round % PROBE_EVERY === 0 }),
  },
  { name: 'reassembly', pauseMs: QUICKLY, run: reassembleComplete },
  { name: 'reports and signals', pauseMs: 0, run: (agent) => transmitNext(agent, '') },
  { name: 'reassembled bundles', pauseMs: 0, run: (agent) => transmitNext(agent, 'reassembled') },
  { name: 'removals', pauseMs: QUICKLY, run: ({ store }) => store.flush() },
  { name: 'roll', pauseMs: SECOND, run: ({ store }) => store.roll.tick() },
  { name: 'history', pauseMs: SECOND, run: ({ recorder }) => recorder.flush('passage') },
  { name: 'leases', pauseMs: SECOND, run: (agent) => setAside(agent, agent.leases.tick()) },
  { name: 'registrations', pauseMs: SECOND, run: attendToRegistrations },
  { name: 'quotas', pauseMs: SECOND, run: ({ quotas }) => quotas.tick() },
  { name: 'routes', pauseMs: SECOND, run: ({ router }) => router.tick() },
  { name: 'turns', pauseMs: SECOND, run: ({ turns }) => turns.tick() },
  { name: 'compaction', pauseMs: SECOND, run: ({ store }) => compact(store) },
  {
    name: 'payloads',
    pauseMs: SWEEP_INTERVAL_S * SECOND,
    run: ({ store }) => store.payloads.sweep(),
  },
];

async function repeat(agent: Agent, { name, pauseMs, run }: Chore): Promise<void> {
  const { signal, context } = agent;
  for (let round = 1; !signal.aborted; round++) {
    try {
      await run(agent, round);
      if (pauseMs > 0) await pause(pauseMs, signal);
    } catch (error) {
      if (!signal.aborted)
        context.log.warn({ err: error }, `${name}: failed, and will be tried again`);
      await pause(Math.max(pauseMs, SECOND), signal);
    }
  }
}

/** Everything that the agent does unasked. No chore waits for another. Resolves when the term ends. */
export async function doChores(agent: Agent): Promise<void> {
  await Promise.all(CHORES.map((chore) => repeat(agent, chore)));
}
