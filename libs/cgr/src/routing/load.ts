// What goes before a bundle on each contact: SABR's backlog, and its volume by priority.
import { transmissionMs, volumeOf, type Contact } from '../plan.js';
import type { Edge } from '../search/edge.js';
import type { Load } from '../search/route.js';
import type { EdgeBookings, Ledger } from './ledger.js';

/** A queue is followed through at most this many contacts. */
const MAX_CONTACTS_FILLED = 10_000;

export interface Standing {
  readonly self: string;
  readonly priority: number;
  readonly nowMs: number;
  /** Whether it joins the queue behind the bundles that have no booking. */
  readonly newcomer: boolean;
}

export function bookedBytes(
  bookings: EdgeBookings | undefined,
  contact: Contact,
  least: number,
): number {
  let sum = 0;
  for (const [priority, bytes] of bookings?.get(contact.startMs) ?? []) {
    if (priority >= least) sum += bytes;
  }
  return sum;
}

/** A next hop has one queue, so what does not fit one contact spills into the next. */
function fill(
  edge: Edge,
  ledger: Ledger,
  { priority, nowMs, newcomer }: Standing,
): (contact: Contact) => number {
  const bookings = ledger.bookingsOn(edge);
  let lastBookedMs = -Infinity;
  for (const startMs of bookings?.keys() ?? []) lastBookedMs = Math.max(lastBookedMs, startMs);
  const ahead = new Map<number, number>();
  let spilt = newcomer ? ledger.unbookedBytes(edge.to, priority) : 0;
  for (const contact of edge.contactsAfter(nowMs)) {
    if ((spilt === 0 && contact.startMs > lastBookedMs) || ahead.size >= MAX_CONTACTS_FILLED) break;
    if (ahead.has(contact.startMs)) continue;
    const bytes = spilt + bookedBytes(bookings, contact, priority);
    ahead.set(contact.startMs, bytes);
    spilt = Math.max(0, bytes - volumeOf(contact, nowMs));
  }
  return ({ startMs }) => ahead.get(startMs) ?? 0;
}

/** The load that one bundle meets. Bookings of lower priority do not count: it displaces them. */
export function loadFor(ledger: Ledger, standing: Standing): Load {
  const { self, priority, nowMs } = standing;
  const queues = new Map<Edge, (contact: Contact) => number>();
  return (edge, contact) => {
    if (edge.from !== self) {
      return (
        contact.startMs +
        transmissionMs(contact, bookedBytes(ledger.bookingsOn(edge), contact, priority))
      );
    }
    const ahead = queues.get(edge) ?? fill(edge, ledger, standing);
    queues.set(edge, ahead);
    return Math.max(nowMs, contact.startMs) + transmissionMs(contact, ahead(contact));
  };
}
