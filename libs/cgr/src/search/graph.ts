import type { NodeId } from '@caravan/bundle';
import type { Plan } from '../plan.js';
import { Edge, edgeKey } from './edge.js';
import { lightTimeSteps } from './light-times.js';

/** ipn nodes in the order of their numbers: a shorter number is a smaller one. */
const byNumber = (a: string, b: string): number => a.length - b.length || (a < b ? -1 : 1);

function byEdge<T extends { from: NodeId; to: NodeId }>(entries: readonly T[]): Map<string, T[]> {
  const groups = new Map<string, T[]>();
  for (const entry of entries) {
    const key = edgeKey(entry.from, entry.to);
    if (groups.get(key)?.push(entry) === undefined) groups.set(key, [entry]);
  }
  return groups;
}

/** A plan, arranged for searching. */
export class ContactGraph {
  readonly nodes: readonly NodeId[];
  /** For each node, the edges that leave it, in the order of the nodes that they reach. */
  readonly outbound: readonly (readonly Edge[])[];
  /** For each node, the nodes that have an edge to it. */
  private readonly senders: number[][];
  private readonly places: ReadonlyMap<string, number>;
  private readonly byKey = new Map<string, Edge>();

  constructor(plan: Plan) {
    this.nodes = [...new Set(plan.nodes)].sort(byNumber);
    this.places = new Map(this.nodes.map((node, at) => [node, at]));
    const outbound = this.nodes.map((): Edge[] => []);
    this.senders = this.nodes.map(() => []);
    const ranges = byEdge(plan.ranges);
    for (const [key, contacts] of byEdge(plan.contacts)) {
      const { from, to } = contacts[0]!;
      const steps = lightTimeSteps(ranges.get(key) ?? [], ranges.get(edgeKey(to, from)) ?? []);
      const edge = new Edge(from, to, this.placeOf(to), contacts, steps);
      this.byKey.set(key, edge);
      outbound[this.placeOf(from)]?.push(edge);
      this.senders[edge.head]?.push(this.placeOf(from));
    }
    this.outbound = outbound.map((edges) => edges.sort((a, b) => a.head - b.head));
  }

  /** -1 for a node that the plan does not name. */
  placeOf(node: string): number {
    return this.places.get(node) ?? -1;
  }

  /** For each node, the fewest edges that lead from it to one, whatever their times. */
  hopsTo(node: string): Float64Array {
    const hops = new Float64Array(this.nodes.length).fill(Infinity);
    const reached = this.places.has(node) ? [this.placeOf(node)] : [];
    for (const place of reached) hops[place] = 0;
    for (const place of reached) {
      for (const sender of this.senders[place]!) {
        if (hops[sender]! < Infinity) continue;
        hops[sender] = hops[place]! + 1;
        reached.push(sender);
      }
    }
    return hops;
  }

  edge(from: string, to: string): Edge | undefined {
    return this.byKey.get(edgeKey(from, to));
  }

  edges(): Edge[] {
    return [...this.byKey.values()];
  }

  edgesFrom(node: string): readonly Edge[] {
    return this.outbound[this.placeOf(node)] ?? [];
  }
}
