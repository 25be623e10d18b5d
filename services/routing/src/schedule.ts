// The plan as links and operators are shown it.
import {
  finite,
  timeline,
  volumeOf,
  type Edge,
  type Ledger,
  type Network,
  type Passage,
} from '@caravan/cgr';
import type {
  NeighbourSchedule,
  PlanNeighbour,
  ScheduledContact,
  Window,
} from '@caravan/contracts';
import type { Config } from '@caravan/platform';

/** cla asks again every few seconds, and custody looks a round trip ahead. */
const MAX_WINDOWS = 64;

function coming(edge: Edge | undefined, nowMs: number, limit: number): Passage[] {
  return timeline(edge ? [edge] : [], { startMs: nowMs, endMs: Infinity }, limit).passages;
}

export function linkSchedules(
  { self, graph, scheduled }: Network,
  nowMs: number,
): NeighbourSchedule[] {
  const windows = (from: string, to: string): Window[] =>
    coming(graph.edge(from, to), nowMs, MAX_WINDOWS).map(({ edge, contact }) => ({
      startMs: contact.startMs,
      endMs: contact.endMs,
      bytesPerSecond: finite(contact.bytesPerSecond) ?? 0,
      lightTimeMs: edge.longestLightTimeMs(contact, nowMs),
    }));
  return [...scheduled].map((neighbour) => ({
    neighbour,
    outbound: windows(self, neighbour),
    inbound: windows(neighbour, self),
  }));
}

export function describeContact(
  { edge, contact }: Passage,
  nowMs: number,
  ledger?: Ledger,
): ScheduledContact {
  const booked = [...(ledger?.bookingsOn(edge)?.get(contact.startMs) ?? [])]
    .map(([priority, bytes]) => ({ priority, bytes: Math.round(bytes) }))
    .filter(({ bytes }) => bytes > 0)
    .sort((a, b) => b.priority - a.priority);
  return {
    from: edge.from,
    to: edge.to,
    startMs: contact.startMs,
    endMs: finite(contact.endMs),
    bytesPerSecond: finite(contact.bytesPerSecond),
    lightTimeMs: edge.longestLightTimeMs(contact, nowMs),
    volumeBytes: finite(Math.round(volumeOf(contact))),
    bookedBytes: booked.reduce((sum, { bytes }) => sum + bytes, 0),
    booked,
  };
}

/** gateway fills in what waits. */
export function describeNeighbours(
  config: Config,
  network: Network,
  nowMs: number,
  ledger: Ledger,
): PlanNeighbour[] {
  const { self, graph, scheduled, open } = network;
  const nodes = new Set([...scheduled, ...open, ...config.routes.map(({ via }) => via)]);
  return [...nodes].map((node) => {
    const [next] = scheduled.has(node) ? coming(graph.edge(self, node), nowMs, 1) : [];
    return {
      node,
      scheduled: scheduled.has(node),
      dialled: config.peers.some(({ id, url }) => id === node && url !== undefined),
      next: next && describeContact(next, nowMs, ledger),
      waitingBundles: 0,
      waitingBytes: 0,
    };
  });
}
