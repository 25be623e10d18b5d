// The best route as CCSDS 734.3 (SABR) ranks them: earliest arrival, then fewest hops, then latest
// termination, then the lowest next hop.
//
// Dijkstra's search keeps one way to each node or contact, and so misses routes that get there later
// with fewer hops and still catch the same onward contact. Here each round adds one hop, which
// settles arrival and hops exactly. The other two ranks are settled by searching again under a
// tighter limit.
import type { NodeId } from '@caravan/bundle';
import { occurrence, transmissionMs, type Contact } from '../plan.js';
import { firstRepetition, type Edge } from './edge.js';
import type { ContactGraph } from './graph.js';
import { cross, routeOf, type Cargo, type Hop, type Passage, type Route } from './route.js';

export interface Search extends Cargo {
  readonly from: NodeId;
  readonly to: NodeId;
  /** The route does not pass this node, unless it ends there. */
  readonly avoid?: string | undefined;
  /** Neighbours that may not be the next hop. */
  readonly excluded?: readonly string[] | undefined;
  /** The only neighbour that may be. */
  readonly nextHop?: string | undefined;
}

interface Limits {
  /** For each node, the fewest hops from it to the destination. */
  readonly hopsLeft: Float64Array;
  readonly arrivalMs: number;
  readonly hops: number;
  /** Every contact ends after this. */
  readonly terminationMs: number;
  /** The next hop's place in the graph is below this. */
  readonly nextHop: number;
  readonly without: Passage | undefined;
}

/** Repetitions are tried until one has room. A load that leaves none in so many has filled them all. */
const MAX_REPETITIONS_TRIED = 20_000;

/** One way to reach a node. */
interface Label {
  readonly hop: Hop;
  readonly before: Label | undefined;
}

function widestLimits(graph: ContactGraph, { to }: Search): Limits {
  return {
    hopsLeft: graph.hopsTo(to),
    arrivalMs: Infinity,
    hops: graph.nodes.length,
    terminationMs: -Infinity,
    nextHop: Infinity,
    without: undefined,
  };
}

/** The earliest arrival over an edge, if there is one by `byMs`. */
function bestCrossing(
  edge: Edge,
  readyMs: number,
  byMs: number,
  cargo: Cargo,
  limits: Limits,
): Hop | undefined {
  const afterMs = Math.max(readyMs, limits.terminationMs);
  const banned = limits.without?.edge === edge ? limits.without.contact : undefined;
  let best: Hop | undefined;
  const consider = (contact: Contact): void => {
    if (contact.endMs <= afterMs) return;
    if (contact.startMs === banned?.startMs && contact.endMs === banned.endMs) return;
    const hop = cross(edge, contact, readyMs, cargo);
    if (hop === undefined || hop.arrivalMs > byMs) return;
    if (best && hop.arrivalMs === byMs && contact.endMs <= best.contact.endMs) return;
    best = hop;
    byMs = hop.arrivalMs;
  };
  for (let at = edge.firstSingle(afterMs), contact; (contact = edge.single[at]); at++) {
    if (contact.startMs > byMs) break;
    consider(contact);
  }
  for (const series of edge.series) {
    const neededMs = Math.max(transmissionMs(series, cargo.bytes), cargo.roomMs ?? 0);
    if (neededMs > series.endMs - series.startMs) continue;
    const first = firstRepetition(series, afterMs);
    const last = Math.min(series.repeat.count, first + MAX_REPETITIONS_TRIED);
    for (let index = first; index < last; index++) {
      const contact = occurrence(series, index);
      // With one light time for all, no later repetition arrives sooner.
      const settled =
        series.lightTimeMs !== undefined && contact.startMs + series.lightTimeMs > byMs;
      if (contact.startMs > byMs || settled) break;
      consider(contact);
    }
  }
  return best;
}

/** Within the limits, a route with the earliest arrival and, for that, the fewest hops. */
function sweep(graph: ContactGraph, search: Search, limits: Limits): Route | undefined {
  const [source, target] = [graph.placeOf(search.from), graph.placeOf(search.to)];
  if (source < 0 || target < 0) return undefined;
  const earliestMs = new Float64Array(graph.nodes.length).fill(Infinity);
  const avoided = graph.placeOf(search.avoid ?? '');
  if (avoided >= 0 && avoided !== target) earliestMs[avoided] = -Infinity;
  earliestMs[source] = -Infinity;
  const mayStart = ({ to, head }: Edge): boolean =>
    head < limits.nextHop && (search.nextHop ?? to) === to && !search.excluded?.includes(to);

  const { hopsLeft } = limits;
  // One shape of object keeps the inner loop fast.
  const cargo = {
    atMs: search.atMs,
    bytes: search.bytes,
    load: search.load,
    roomMs: search.roomMs ?? 0,
  };
  let found: Label | undefined;
  let reached = new Map<number, Label | undefined>([[source, undefined]]);
  for (let hops = 1; reached.size > 0 && hops <= limits.hops; hops++) {
    const improved = new Map<number, Label>();
    for (const [node, before] of reached) {
      const readyMs = before?.hop.arrivalMs ?? search.atMs;
      const afterMs = Math.max(readyMs, limits.terminationMs);
      if (readyMs >= earliestMs[target]!) continue;
      for (const edge of graph.outbound[node]!) {
        if (hops + hopsLeft[edge.head]! > limits.hops || edge.endMs <= afterMs) continue;
        const toBeatMs = Math.min(earliestMs[edge.head]!, earliestMs[target]!);
        const byMs = Math.min(toBeatMs, limits.arrivalMs);
        if (readyMs >= toBeatMs || edge.startMs > byMs || (hops === 1 && !mayStart(edge))) continue;
        const hop = bestCrossing(edge, readyMs, byMs, cargo, limits);
        if (hop === undefined || hop.arrivalMs >= toBeatMs) continue;
        earliestMs[edge.head] = hop.arrivalMs;
        if (edge.head === target) found = { hop, before };
        else improved.set(edge.head, { hop, before });
      }
    }
    reached = improved;
  }
  const hops: Hop[] = [];
  for (let label = found; label; label = label.before) hops.push(label.hop);
  return found && routeOf(hops.reverse(), search.atMs);
}

export function findRoute(graph: ContactGraph, search: Search): Route | undefined {
  if (search.from === search.to) return routeOf([], search.atMs);
  const widest = widestLimits(graph, search);
  const first = sweep(graph, search, widest);
  if (first === undefined) return undefined;
  const asGood = { ...widest, arrivalMs: first.arrivalMs, hops: first.hops.length };
  const endingAfter = (terminationMs: number): Route | undefined =>
    terminationMs < Infinity ? sweep(graph, search, { ...asGood, terminationMs }) : undefined;

  // Each small step proves that there is a better route, and each leap halves what is left to try.
  let best = first;
  let ceilingMs = Infinity;
  for (let better; (better = endingAfter(best.terminationMs));) {
    const floorMs = better.terminationMs;
    const leapMs = ceilingMs < Infinity ? (floorMs + ceilingMs) / 2 : 2 * floorMs - search.atMs;
    const further = endingAfter(leapMs);
    if (further === undefined) ceilingMs = leapMs;
    best = further ?? better;
  }

  // Times in plans are whole microseconds.
  const terminationMs = Math.min(best.terminationMs - 0.0005, Number.MAX_SAFE_INTEGER);
  for (let lower: Route | undefined = best; lower;) {
    best = lower;
    lower = sweep(graph, search, { ...asGood, terminationMs, nextHop: best.hops[0]!.edge.head });
  }
  return best;
}

/** The earliest arrival by any route but this one. */
export function runnerUpMs(graph: ContactGraph, search: Search, { hops }: Route): number {
  const widest = widestLimits(graph, search);
  return hops.reduce(
    (arrivalMs, without) =>
      sweep(graph, search, { ...widest, arrivalMs, without })?.arrivalMs ?? arrivalMs,
    Infinity,
  );
}
