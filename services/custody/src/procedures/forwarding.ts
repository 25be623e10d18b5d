// Section 5.4, steps 1 to 3: choosing next hops. Steps 5 and 6 are in sending.ts.
import { bytesLength, hopCountOf, nodeOf, previousNodeOf, type Bundle } from '@caravan/bundle';
import type { Backlog, NextHop, RouteDecision, RouteQuery, StoredItem } from '@caravan/contracts';
import type { Agent } from '../agent.js';
import { bytesOf, serviceOf, withItem, type Parcel } from '../parcel.js';
import type { ShelfAddress } from '../store/shelf.js';
import type { Cause } from './deletion.js';
import { mayFragment, splitToFit } from './fragmentation.js';

/** A bundle is cut for at most this many contacts at a time. The rest waits to be routed again. */
const MAX_CUTS = 64;

/** A copy of a bundle, and the shelf that it is to go on. */
export interface Placement {
  readonly address: ShelfAddress;
  readonly item: StoredItem;
  /** Why forwarding has failed, for a bundle that has waited long enough for a route. */
  readonly failure?: Cause | undefined;
}

export function forwardingForbidden({ bundle }: Parcel): Cause | undefined {
  const hops = hopCountOf(bundle);
  if (hops === undefined || hops.count < hops.limit) return undefined;
  return { reason: 'hop-limit-exceeded', detail: `its limit is ${hops.limit} hops` };
}

/** For links that do not name the neighbour. */
function previousNodeIn(bundle: Bundle): string {
  const previous = previousNodeOf(bundle);
  return previous === undefined ? '' : nodeOf(previous);
}

function queryFor({ router }: Agent, parcel: Parcel): RouteQuery {
  const { bundle, item } = parcel;
  const { priority, critical } = serviceOf(parcel);
  return {
    destination: bundle.primary.destination,
    via: item.via,
    previousHop: item.neighbour || previousNodeIn(bundle),
    excluded: item.custody ? router.embargoed(bundle.primary.destination) : [],
    sizeBytes: bytesLength(bytesOf(item)),
    priority,
    expiresAtMs: item.expiresAtMs,
    critical,
    mayFragment: mayFragment(parcel),
    booking: item.booking,
    trace: item.bundle?.trace,
  };
}

function queued(parcel: Parcel, { node, leaveByMs, booking }: NextHop): Placement {
  const { priority, bestEffort, reliable } = serviceOf(parcel);
  const part = reliable ? 'reliable' : bestEffort ? 'best-effort' : '';
  const same = parcel.item.retryAtMs === leaveByMs && parcel.item.booking === booking;
  return {
    address: { kind: 'forwarding', waitsFor: node, part, priority },
    item: same ? parcel.item : { ...parcel.item, retryAtMs: leaveByMs, booking },
  };
}

/** Bundles that the same routes would serve share a shelf, so one of them can be tried for all. */
function unrouted(
  parcel: Parcel,
  { destination, via, previousHop, priority }: RouteQuery,
  retryAtMs = 0,
): Placement {
  const { item } = parcel;
  const same = item.retryAtMs === retryAtMs && item.booking === '';
  return {
    address: { kind: 'no-route', waitsFor: via || destination, part: previousHop, priority },
    item: same ? item : { ...item, retryAtMs, booking: '' },
  };
}

/** Section 5.4.1, step 1. An answer that may change with time comes from the contact plan. */
function contraindicated(
  { context }: Agent,
  parcel: Parcel,
  query: RouteQuery,
  { stable }: RouteDecision,
): Placement {
  const { routeTimeout } = context.config;
  if (routeTimeout === undefined || query.excluded.length > 0) return unrouted(parcel, query);
  const deadlineMs = parcel.item.receivedAtMs + routeTimeout;
  const placement = unrouted(parcel, query, deadlineMs);
  if (Date.now() < deadlineMs) return placement;
  const detail = 'it has been here for longer than routeTimeout';
  return { ...placement, failure: { reason: stable ? 'no-route' : 'no-timely-contact', detail } };
}

async function inFragments(
  agent: Agent,
  parcel: Parcel,
  query: RouteQuery,
  { hops, fragmentBytes }: RouteDecision,
  cuts: number,
): Promise<Placement[]> {
  const parts = cuts < MAX_CUTS ? splitToFit(parcel, fragmentBytes) : undefined;
  if (parts === undefined) return [unrouted(parcel, query)];
  const rest = withItem(parts[1], { booking: '' });
  const [later = []] = await chooseNextHops(agent, [rest], { cuts: cuts + 1 });
  return [...hops.map((hop) => queued(parts[0], hop)), ...later];
}

/**
 * For each bundle, where its copies or fragments are to wait. With no route now, a bundle is kept
 * until there is one, it expires, or `routeTimeout` has passed.
 */
export async function chooseNextHops(
  agent: Agent,
  parcels: readonly Parcel[],
  { leaving, cuts = 0 }: { leaving?: Backlog | undefined; cuts?: number } = {},
): Promise<Placement[][]> {
  const queries = parcels.map((parcel) => queryFor(agent, parcel));
  const decisions = await agent.router.route(queries, leaving);
  const chosen: Placement[][] = [];
  for (let at = 0; at < decisions.length; at++) {
    const decision = decisions[at]!;
    const parcel = parcels[at]!;
    const query = queries[at]!;
    const { hops, fragmentBytes } = decision;
    if (hops.length === 0) chosen.push([contraindicated(agent, parcel, query, decision)]);
    else if (fragmentBytes > 0 && fragmentBytes < query.sizeBytes) {
      chosen.push(await inFragments(agent, parcel, query, decision, cuts));
    } else chosen.push(hops.map((hop) => queued(parcel, hop)));
  }
  return chosen;
}
