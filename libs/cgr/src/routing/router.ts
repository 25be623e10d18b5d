// Chooses between neighbours, the plan and static routes. docs/routing.md gives the order.
import { nodeOf, type Eid, type NodeId } from '@caravan/bundle';
import type { Plan } from '../plan.js';
import type { Route } from '../search/route.js';
import type { Ledger, Queue } from './ledger.js';
import { Network, type Surroundings } from './network.js';
import { bundleBytesIn, Planner, type Query, type Round } from './planner.js';
import { StaticRoutes } from './static-routes.js';

export interface NextHop {
  readonly node: NodeId;
  /** When the route ends. 0 is never. */
  readonly leaveByMs: number;
  /** 0 is unknown. */
  readonly arrivalMs: number;
  readonly booking: string;
  /** `neighbour`, `plan`, or the pattern of a static route. */
  readonly basis: string;
  /** As far as the plan has it. */
  readonly route?: Route;
}

export interface Decision {
  readonly hops: NextHop[];
  /** Only this many bytes of the bundle fit the route. 0 is all. */
  readonly fragmentBytes: number;
  /** Whether it holds at any time and for a bundle of any size. */
  readonly stable: boolean;
}

/** A node to get the bundle to, over an open link or by the plan. */
interface Way {
  readonly node: NodeId;
  readonly planned: boolean;
  readonly basis: string;
}

const MAX_KNOWN_TARGETS = 10_000;

export class Router {
  readonly network: Network;
  private readonly planner: Planner;
  private readonly routes: StaticRoutes;
  private readonly ways = new Map<string, readonly Way[]>();

  constructor(
    private readonly surroundings: Surroundings,
    plan: Plan,
  ) {
    this.network = new Network(surroundings, plan);
    this.planner = new Planner(this.network);
    this.routes = new StaticRoutes(surroundings.routes);
  }

  /** How often the plan was searched. */
  get searches(): number {
    return this.planner.cache.searches;
  }

  /** Whether the answer may depend on the ledger or change it. */
  needsLedger(query: Query): boolean {
    return query.booking !== '' || this.waysFor(query).some(({ planned }) => planned);
  }

  /** Routes a batch, in order, and books it. `queues` is what waits besides. */
  route(
    queries: readonly Query[],
    queues: readonly Queue[],
    ledger: Ledger,
    nowMs: number,
  ): { decisions: Decision[]; displaced: boolean } {
    const round = this.planner.begin(ledger, queues, queries, nowMs);
    const decisions = queries.map((query) => this.decide(query, round));
    return { decisions, displaced: round.displaced };
  }

  /** Brings a ledger up to date, for showing it. */
  reconcile(ledger: Ledger, queues: readonly Queue[], nowMs: number): void {
    this.planner.begin(ledger, queues, [], nowMs);
  }

  private decide(query: Query, round: Round): Decision {
    const target = this.targetOf(query);
    const hops: NextHop[] = [];
    let stable = query.excluded.length === 0;
    this.planner.giveBack(query, round);
    for (const { node, planned, basis } of this.waysFor(query)) {
      if (hops.length > 0 && (!query.critical || query.booking !== '')) break;
      if (basis === '*' && this.isPlannedFor(nodeOf(target), round)) break;
      const isNew = (next: string): boolean => !hops.some((hop) => hop.node === next);
      const returns = node === query.previousHop && node !== nodeOf(target);
      if (returns) continue;
      if (!planned) {
        if (query.excluded.includes(node) || !isNew(node)) continue;
        hops.push({ node, leaveByMs: 0, arrivalMs: 0, booking: '', basis });
        continue;
      }
      stable = false;
      for (const carriage of this.planner.choose(query, node, round)) {
        const { route } = carriage;
        const next = route.hops[0]!.edge.to;
        const fragmentBytes = bundleBytesIn(carriage.bytes);
        const isFragment = fragmentBytes < query.sizeBytes - 1;
        if (!isNew(next) || (isFragment && hops.length > 0)) continue;
        hops.push({
          ...{ node: next, basis, route, booking: this.planner.book(carriage, query, round) },
          leaveByMs: route.terminationMs < Infinity ? route.terminationMs : 0,
          arrivalMs: basis === 'plan' ? route.arrivalMs : 0,
        });
        if (isFragment) return { hops, fragmentBytes, stable };
      }
    }
    return { hops, fragmentBytes: 0, stable };
  }

  /** A bundle for which the plan has no room waits for room. A default route would lead it astray. */
  private isPlannedFor(node: NodeId, round: Round): boolean {
    const { network, planner } = this;
    if (network.open.has(node) || !network.names(node)) return false;
    return network.scheduled.has(node) || planner.leadsTo(node, round);
  }

  private isOwn(node: NodeId): boolean {
    return node === this.surroundings.self || this.surroundings.aliases.includes(node);
  }

  /** The security destination routes the bundle onwards itself. */
  private targetOf({ via, destination }: Query): Eid {
    return (via === '' || this.isOwn(nodeOf(via as Eid)) ? destination : via) as Eid;
  }

  private waysFor(query: Query): readonly Way[] {
    const target = this.targetOf(query);
    const known = this.ways.get(target);
    if (known) return known;
    const { network } = this;
    const node = nodeOf(target);
    const ways: Way[] = [];
    if (network.open.has(node)) ways.push({ node, planned: false, basis: 'neighbour' });
    if (network.names(node)) ways.push({ node, planned: true, basis: 'plan' });
    for (const { to, via } of this.routes.matching(target)) {
      ways.push({ node: via, planned: network.scheduled.has(via), basis: to });
    }
    const outward = ways.filter((way) => !this.isOwn(way.node));
    if (this.ways.size >= MAX_KNOWN_TARGETS) this.ways.clear();
    this.ways.set(target, outward);
    return outward;
  }
}
