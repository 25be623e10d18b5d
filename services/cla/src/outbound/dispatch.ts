import { EventEmitter } from 'node:events';
import type { NodeId } from '@caravan/bundle';
import { Carriage } from '@caravan/contracts';
import { holdLease, parseLinkUrl, type LinkUrl } from '@caravan/platform';
import type { Cla } from '../cla.js';
import { ACCEPTED_RANK, laneOf, tlsModeOf, type Link } from '../link.js';
import { forward } from './forwarder.js';
import { Pacer } from './pacer.js';

const CALL_BACK_MS = 2000;

/** The reliable or the best-effort traffic of one neighbour. */
interface Lane {
  link?: Link | undefined;
  stop?: AbortController;
  /** A forwarder starts only when the one before it has returned its bundles. */
  work: Promise<void>;
}

interface Neighbour {
  readonly links: Set<Link>;
  readonly reliable: Lane;
  readonly lossy: Lane;
}

/** Chooses which of its links carries each neighbour's bundles, on one replica at a time. */
export class Dispatch {
  private readonly neighbours = new Map<NodeId, Neighbour>();
  private readonly meters = new Map<NodeId, { freeAtMs: number }>();
  private readonly calls = new EventEmitter();
  private readonly nextHops: ReadonlySet<string>;

  constructor(private readonly cla: Cla) {
    const { config, signal } = cla.context;
    this.nextHops = new Set([
      ...config.peers.map(({ id }) => id),
      ...config.routes.map(({ via }) => via),
      ...config.groups.flatMap(({ forward }) => forward),
    ]);
    const chooseAll = (): void => this.neighbours.forEach((_, id) => this.choose(id));
    cla.contacts.watch(chooseAll);
    signal.addEventListener('abort', chooseAll);
  }

  /** Whether bundles can be routed to this node. Anyone may connect and claim some other ID. */
  isNextHop(id: string): boolean {
    return this.nextHops.has(id) || this.cla.contacts.isPlanned(id);
  }

  /** The listener hears when this neighbour dials in. Returns what ends that. */
  onCall(id: NodeId, listener: () => void): () => void {
    this.calls.on(`from ${id}`, listener);
    return () => this.calls.off(`from ${id}`, listener);
  }

  /** Returns what to call when the link is no longer up. */
  offer(link: Link): () => void {
    if (link.rank < ACCEPTED_RANK || !this.urlsOf(link.neighbour).some((url) => url)) {
      return this.add(link);
    }
    // Some nodes discard what comes back over a connection of theirs, so the configured link,
    // which is likely to work now that the neighbour is there, gets the first chance.
    this.calls.emit(`from ${link.neighbour}`);
    let withdraw = (): void => clearTimeout(timer);
    const timer = setTimeout(() => (withdraw = this.add(link)), CALL_BACK_MS);
    return () => withdraw();
  }

  private add(link: Link): () => void {
    const id = link.neighbour;
    const idle = (): Lane => ({ work: Promise.resolve() });
    const neighbour = this.neighbours.get(id) ?? {
      links: new Set(),
      reliable: idle(),
      lossy: idle(),
    };
    this.neighbours.set(id, neighbour);
    neighbour.links.add(link);
    this.choose(id);
    return () => {
      if (!neighbour.links.delete(link)) return;
      this.choose(id);
      if (neighbour.links.size === 0 && !this.isNextHop(id)) this.neighbours.delete(id);
    };
  }

  /** The links to a neighbour take turns, so that together they keep to its contact's rate. */
  pacerFor(id: NodeId, url: LinkUrl): Pacer {
    const { contacts, context } = this.cla;
    const overUdp = url.scheme === 'udp' || url.scheme === 'ltp';
    const fallback = overUdp ? context.config.links.datagramRate : Infinity;
    const meter = this.meters.get(id) ?? { freeAtMs: 0 };
    if (this.isNextHop(id)) this.meters.set(id, meter);
    const rates = { link: url.options.rate, fallback };
    return new Pacer(() => contacts.current(id, 'outbound'), rates, meter);
  }

  private choose(id: NodeId): void {
    const neighbour = this.neighbours.get(id);
    if (neighbour === undefined) return;
    const { config, signal: stopping } = this.cla.context;
    const wanted = this.isNextHop(id) && !stopping.aborted;
    const needsProof = this.urlsOf(id).some((url) => url && tlsModeOf(url, config) === 'require');
    // Of equals the newest is best: the others may be dead connections that have not timed out yet.
    const links = [...(wanted ? neighbour.links : [])]
      .filter((link) => link.proven || link.rank < ACCEPTED_RANK || !needsProof)
      .reverse()
      .sort((a, b) => a.rank - b.rank);
    for (const kind of ['reliable', 'lossy'] as const) {
      const lane = neighbour[kind];
      const link = links.find(({ reliable }) => reliable === (kind === 'reliable'));
      if (link === lane.link) continue;
      lane.stop?.abort();
      lane.link = link;
      if (link === undefined) continue;
      const { signal } = (lane.stop = new AbortController());
      const pacer = this.pacerFor(id, link.url);
      const carriage = (): Carriage => this.carriageOf(link, neighbour);
      const work = (held: AbortSignal): Promise<void> =>
        forward(this.cla, link, pacer, carriage, held);
      const name = laneOf(link);
      lane.work = lane.work.then(() => holdLease(this.cla.context, name, work, signal));
      this.cla.track(lane.work);
    }
  }

  private carriageOf(link: Link, neighbour: Neighbour): Carriage {
    if (link.reliable) return neighbour.lossy.link ? Carriage.RELIABLE : Carriage.UNSPECIFIED;
    const expectsReliable = this.urlsOf(link.neighbour).some((url) => url?.scheme !== 'udp');
    return expectsReliable || neighbour.reliable.link ? Carriage.BEST_EFFORT : Carriage.LOSSY;
  }

  /** Undefined stands for a link that the peer dials. */
  private urlsOf(id: NodeId): (LinkUrl | undefined)[] {
    return this.cla.context.config.peers
      .filter((peer) => peer.id === id)
      .map(({ url }) => (url === undefined ? undefined : parseLinkUrl(url, 'peer')));
  }
}
