import type { NodeId } from '@caravan/bundle';
import type { Contact, Plan } from '../plan.js';
import { ContactGraph } from '../search/graph.js';
import type { StaticRoute } from './static-routes.js';

/** What a node's configuration says about routing. */
export interface Surroundings {
  readonly self: NodeId;
  readonly aliases: readonly NodeId[];
  readonly peers: readonly NodeId[];
  readonly routes: readonly StaticRoute[];
}

/**
 * A plan as one node sees it. A link follows the plan if the plan names both its ends. Any other
 * link is always open, and joins the graph as a contact with no end.
 */
export class Network {
  readonly self: NodeId;
  readonly graph: ContactGraph;
  /** The neighbours whose links open and close with the plan. */
  readonly scheduled: ReadonlySet<string>;
  /** The peers whose links are always open. */
  readonly open: ReadonlySet<string>;
  private readonly named: ReadonlySet<string>;

  constructor({ self, aliases, peers, routes }: Surroundings, plan: Plan) {
    const own = (node: NodeId): NodeId => (aliases.includes(node) ? self : node);
    const renamed = <T extends { from: NodeId; to: NodeId }>(
      entries: readonly T[],
    ): readonly T[] =>
      aliases.length === 0
        ? entries
        : entries
            .map((entry) => ({ ...entry, from: own(entry.from), to: own(entry.to) }))
            .filter(({ from, to }) => from !== to);
    const contacts = renamed(plan.contacts);
    const named = new Set(plan.nodes.map(own));
    const others = peers.filter((peer) => own(peer) !== self);
    const follows = (peer: NodeId): boolean => named.has(self) && named.has(peer);
    const open = new Set(others.filter((peer) => !follows(peer)));
    const partners = contacts.flatMap(({ from, to }) =>
      from === self ? to : to === self ? from : [],
    );
    const standing = [...open].map((to): Contact => ({
      from: self,
      to,
      startMs: 0,
      endMs: Infinity,
      bytesPerSecond: Infinity,
    }));
    const gateways = routes.map(({ via }) => via).filter((via) => own(via) !== self);
    this.self = self;
    this.named = named;
    this.open = open;
    this.scheduled = new Set([...partners, ...[...others, ...gateways].filter(follows)]);
    this.graph = new ContactGraph({
      timeZeroMs: plan.timeZeroMs,
      nodes: [...named, self, ...open],
      contacts: [...contacts, ...standing],
      ranges: renamed(plan.ranges),
    });
  }

  names(node: string): boolean {
    return this.named.has(node);
  }
}
