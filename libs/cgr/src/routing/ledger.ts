// The volume that is booked on contacts, by priority.
//
// Nobody reports that a bundle has left, has expired or was never stored. The ledger finds that out
// from the length of each next hop's queue: what is missing there was sent, as far as the contacts
// had the time for it, and is otherwise given back.
import { volumeOf } from '../plan.js';
import { edgeKey, type Edge } from '../search/edge.js';
import type { ContactGraph } from '../search/graph.js';
import { contactsOf, nextHopOf, type BookedContact } from './booking.js';

/** How long a bundle may take from being routed to showing in its queue. */
export const STORING_MS = 2000;
const RECENT_STEP_MS = 250;
/** With more routes than this in use, further ones book only their first contact. */
const MAX_ROUTES = 4096;
const MAX_CONTACTS_WALKED = 10_000;
/** Sums of fractions leave less than this behind. */
const DUST_BYTES = 0.5;

/** What waits for a next hop at one priority. */
export interface Queue {
  readonly nextHop: string;
  readonly priority: number;
  readonly bytes: number;
}

/** The bundles of one priority on one route. */
interface Account {
  readonly booking: string;
  readonly priority: number;
  /** Still at this node. They load every contact of the route. */
  waitingBytes: number;
  /** On their way. They load the contacts after the first. */
  sentBytes: number;
}

/** Booked so lately that the queue may not show it yet. */
interface Recent {
  readonly nextHop: string;
  readonly priority: number;
  readonly atMs: number;
  bytes: number;
}

export interface LedgerState {
  readonly checkedAtMs: number;
  readonly accounts: readonly Account[];
  readonly recent: readonly Recent[];
}

/** For the start of each contact of an edge, the bytes at each priority. */
export type EdgeBookings = ReadonlyMap<number, ReadonlyMap<number, number>>;

type OpenAccount = Account & { readonly contacts: readonly BookedContact[] };

const keyOf = (priority: number, name: string): string => `${priority} ${name}`;
const firstContactOf = (booking: string): string => booking.split(' ', 3).join(' ');

export class Ledger {
  private checkedAtMs: number;
  private recent: Recent[];
  private readonly accounts = new Map<string, OpenAccount>();
  private readonly byEdge = new Map<string, Map<number, Map<number, number>>>();
  private unbooked: Queue[] = [];

  constructor(
    private readonly self: string,
    state: LedgerState = { checkedAtMs: 0, accounts: [], recent: [] },
  ) {
    this.checkedAtMs = state.checkedAtMs;
    this.recent = state.recent.map((recent) => ({ ...recent }));
    for (const { booking, priority, waitingBytes, sentBytes } of state.accounts) {
      this.change(this.open(booking, priority), waitingBytes, sentBytes);
    }
  }

  get state(): LedgerState {
    const accounts = [...this.accounts.values()]
      .filter(({ waitingBytes, sentBytes }) => waitingBytes + sentBytes > DUST_BYTES)
      .map(({ booking, priority, waitingBytes, sentBytes }) => ({
        booking,
        priority,
        waitingBytes,
        sentBytes,
      }));
    return { checkedAtMs: this.checkedAtMs, accounts, recent: this.recent };
  }

  bookingsOn(edge: Edge): EdgeBookings | undefined {
    return this.byEdge.get(edge.key);
  }

  /** What waits for a next hop, at a priority or above, with no booking that holds. */
  unbookedBytes(nextHop: string, least: number): number {
    return this.unbooked.reduce(
      (sum, queue) =>
        queue.nextHop === nextHop && queue.priority >= least ? sum + queue.bytes : sum,
      0,
    );
  }

  book(booking: string, priority: number, bytes: number, nowMs: number): void {
    const fits = this.accounts.size < MAX_ROUTES || this.accounts.has(keyOf(priority, booking));
    this.change(this.open(fits ? booking : firstContactOf(booking), priority), bytes, 0);
    const nextHop = nextHopOf(booking);
    const recent = this.recent.findLast(
      (one) => one.nextHop === nextHop && one.priority === priority,
    );
    if (recent && nowMs - recent.atMs < RECENT_STEP_MS) recent.bytes += bytes;
    else this.recent.push({ nextHop, priority, atMs: nowMs, bytes });
  }

  giveBack(booking: string, priority: number, bytes: number): void {
    const account =
      this.accounts.get(keyOf(priority, booking)) ??
      this.accounts.get(keyOf(priority, firstContactOf(booking)));
    const booked = Math.min(bytes, account?.waitingBytes ?? 0);
    if (account) this.change(account, -booked, 0);
    const nextHop = nextHopOf(booking);
    this.unbooked = this.unbooked.map((queue) =>
      queue.nextHop === nextHop && queue.priority === priority
        ? { ...queue, bytes: Math.max(0, queue.bytes - (bytes - booked)) }
        : queue,
    );
  }

  /** Brings the books into line with the queues. Returns whether that has freed any volume. */
  reconcile(graph: ContactGraph, queues: readonly Queue[], nowMs: number): boolean {
    const lengths = new Map<string, Queue>();
    for (const queue of queues) {
      const key = keyOf(queue.priority, queue.nextHop);
      lengths.set(key, { ...queue, bytes: queue.bytes + (lengths.get(key)?.bytes ?? 0) });
    }
    this.recent = this.recent.filter(({ atMs }) => Math.abs(nowMs - atMs) < STORING_MS);
    const sendable = new Map<string, number>();
    let freed = false;
    for (const [key, accounts] of this.waitingByQueue()) {
      const { booking, priority } = accounts[0]!;
      const nextHop = nextHopOf(booking);
      const edge = graph.edge(this.self, nextHop);
      const waiting = (): number =>
        accounts.reduce((sum, { waitingBytes }) => sum + waitingBytes, 0);
      const queue = lengths.get(key);
      const missing = Math.max(0, waiting() - (queue?.bytes ?? 0));
      const capacity = sendable.get(nextHop) ?? this.carriedSinceCheck(edge, nowMs);
      const sent = Math.min(missing, capacity);
      sendable.set(nextHop, capacity - sent);
      this.take(accounts, sent, 'sent');
      const lost = missing - sent - this.recentBytes(nextHop, priority);
      // The queue closes up behind a bundle that is taken out, so the room appears at its end.
      if (lost > DUST_BYTES) this.take(accounts.toReversed(), lost, 'given back');
      const lapsed = accounts.filter(({ contacts }) => hasLapsed(edge, contacts, nowMs));
      freed ||= lost > DUST_BYTES || lapsed.some(({ waitingBytes }) => waitingBytes > DUST_BYTES);
      this.take(lapsed, Infinity, 'given back');
      if (queue) lengths.set(key, { ...queue, bytes: queue.bytes - waiting() });
    }
    for (const account of this.accounts.values()) {
      const over = account.contacts.slice(1).every(({ endMs }) => endMs <= nowMs);
      if (over) this.change(account, 0, -account.sentBytes);
    }
    this.unbooked = [...lengths.values()].filter(({ bytes }) => bytes > DUST_BYTES);
    this.checkedAtMs = nowMs;
    return freed;
  }

  /** The most urgent queue first, and in each the accounts in the order of leaving. */
  private waitingByQueue(): Map<string, OpenAccount[]> {
    const startOf = ({ contacts }: OpenAccount): number => contacts[0]?.startMs ?? 0;
    const waiting = [...this.accounts.values()]
      .filter(({ waitingBytes }) => waitingBytes > 0)
      .sort((a, b) => b.priority - a.priority || startOf(a) - startOf(b));
    const queues = new Map<string, OpenAccount[]>();
    for (const account of waiting) {
      const key = keyOf(account.priority, nextHopOf(account.booking));
      if (queues.get(key)?.push(account) === undefined) queues.set(key, [account]);
    }
    return queues;
  }

  private recentBytes(nextHop: string, priority: number): number {
    const own = this.recent.filter((one) => one.nextHop === nextHop && one.priority === priority);
    return own.reduce((sum, { bytes }) => sum + bytes, 0);
  }

  private carriedSinceCheck(edge: Edge | undefined, nowMs: number): number {
    let [bytes, walked] = [0, 0];
    for (const contact of edge?.contactsAfter(this.checkedAtMs) ?? []) {
      if (contact.startMs >= nowMs || ++walked > MAX_CONTACTS_WALKED) break;
      bytes += volumeOf(contact, this.checkedAtMs, nowMs);
    }
    return bytes;
  }

  private take(accounts: readonly OpenAccount[], bytes: number, fate: 'sent' | 'given back'): void {
    for (const account of accounts) {
      const part = Math.min(bytes, account.waitingBytes);
      this.change(account, -part, fate === 'sent' ? part : 0);
      bytes -= part;
    }
  }

  private open(booking: string, priority: number): OpenAccount {
    const key = keyOf(priority, booking);
    let account = this.accounts.get(key);
    account ??= { booking, priority, waitingBytes: 0, sentBytes: 0, contacts: contactsOf(booking) };
    this.accounts.set(key, account);
    return account;
  }

  private change(account: OpenAccount, waitingBytes: number, sentBytes: number): void {
    account.waitingBytes += waitingBytes;
    account.sentBytes += sentBytes;
    let from = this.self;
    for (const { to, startMs } of account.contacts) {
      const key = edgeKey(from, to);
      const contacts = this.byEdge.get(key) ?? new Map<number, Map<number, number>>();
      const priorities = contacts.get(startMs) ?? new Map<number, number>();
      const more = from === this.self ? waitingBytes : waitingBytes + sentBytes;
      priorities.set(account.priority, Math.max(0, (priorities.get(account.priority) ?? 0) + more));
      this.byEdge.set(key, contacts.set(startMs, priorities));
      from = to;
    }
  }
}

/** Whether the bundles that still wait for this route are about to be routed again. */
function hasLapsed(
  first: Edge | undefined,
  contacts: readonly BookedContact[],
  nowMs: number,
): boolean {
  const [{ startMs, endMs } = { startMs: 0, endMs: 0 }] = contacts;
  return contacts.some((contact) => contact.endMs <= nowMs) || !first?.find(startMs, endMs);
}
