import type { StoredItem } from '@caravan/contracts';
import { traceFields, type Carrier } from '@caravan/platform';
import type { Agent } from './agent.js';
import { logOf, type EventDetails, type EventKind } from './history/recorder.js';
import { BLANK_ITEM, type Parcel } from './parcel.js';
import { Outbox } from './procedures/generation-of-administrative-records.js';
import { samePlace, type Held, type Place, type ShelfAddress } from './store/shelf.js';

/** A memory outlasts its bundle by this much, in case clocks differ or step. */
const MEMORY_MARGIN_MS = 3_600_000;

interface Happening {
  readonly kind: EventKind;
  readonly details: EventDetails;
  readonly ids: string[];
  /** Of the first bundle, which is the one that the log names. */
  readonly trace: string | undefined;
}

const sameAddress = (a: ShelfAddress, b: ShelfAddress): boolean =>
  a.kind === b.kind && a.waitsFor === b.waitsFor && a.part === b.part && a.priority === b.priority;

const sameDetails = (a: EventDetails, b: EventDetails): boolean =>
  a.peer === b.peer && a.reason === b.reason && a.detail === b.detail && a.rule === b.rule;

/**
 * What the procedures decide for one batch. It reaches the disk in an order that a crash at any
 * point leaves safe: new copies, memories, reports and signals, reasons for deletion, removals.
 */
export class Transaction {
  readonly nowMs = Date.now();
  readonly outbox = new Outbox();
  private readonly placed: { address: ShelfAddress; items: StoredItem[] }[] = [];
  private readonly memories = new Map<string, StoredItem>();
  private readonly happenings: Happening[] = [];
  private readonly removed: Held[] = [];

  constructor(readonly agent: Agent) {}

  place(address: ShelfAddress, item: StoredItem): void {
    const group = this.placed.findLast((other) => sameAddress(other.address, address));
    if (group) group.items.push(item);
    else this.placed.push({ address, items: [item] });
  }

  remove(held: Held): void {
    this.removed.push(held);
  }

  removes(place: Place): boolean {
    return this.removed.some((held) => samePlace(held, place));
  }

  remember(memory: string, { item }: Parcel, lifetimeMs: number): void {
    // The age of a clockless bundle leaves out its time in transit, so a copy can look younger.
    const endMs = Math.max(item.expiresAtMs, item.receivedAtMs + lifetimeMs) + MEMORY_MARGIN_MS;
    if (!this.remembers(memory)) {
      this.memories.set(memory, {
        ...BLANK_ITEM,
        memory,
        receivedAtMs: this.nowMs,
        expiresAtMs: endMs,
      });
    }
  }

  remembers(memory: string): boolean {
    return this.memories.has(memory) || this.agent.memory.has(memory);
  }

  note(kind: EventKind, id: string, details: EventDetails = {}, traced?: Carrier): void {
    const same = this.happenings.findLast(
      (other) => other.kind === kind && sameDetails(other.details, details),
    );
    if (same) same.ids.push(id);
    else this.happenings.push({ kind, details, ids: [id], trace: traced?.trace });
  }

  /**
   * Resolves when all is on disk. With `lazily`, removals may take about a second longer, and a crash
   * before that brings those copies back.
   */
  async commit({ lazily = false } = {}): Promise<void> {
    const { store, recorder } = this.agent;
    for (const { address, items } of this.placed) store.add(address, items);
    store.add({ kind: 'memory' }, [...this.memories.values()]);
    if (!this.outbox.isEmpty) await this.outbox.store(this);
    await store.journal.flushed();

    for (const { kind, ids, details } of this.happenings) recorder.record(kind, ids, details);
    const reasons = new Set(this.happenings.map(({ kind }) => logOf(kind)));
    reasons.delete('passage');
    if (reasons.size > 0) await recorder.flush(...reasons);
    this.happenings.forEach((happening) => this.publicise(happening));

    if (this.removed.length === 0) return;
    await store.remove(this.removed);
    await store.flush({ lazily });
  }

  private publicise({ kind, ids, details, trace }: Happening): void {
    const { context, logLimit } = this.agent;
    const { peer = '', reason = '', rule = '' } = details;
    const labels: Partial<Record<EventKind, Record<string, string>>> = {
      received: { origin: reason },
      forwarded: { neighbour: peer },
      deleted: { reason },
      refused: {
        reason,
        neighbour: kind === 'refused' ? context.tallies.neighbourLabel(peer) : '',
        rule,
      },
    };
    context.tallies.add(`bundles.${kind.replace('-', '_')}`, labels[kind], ids.length);
    if (logOf(kind) !== 'passage' && logLimit.allows()) {
      context.log.warn(
        { ...details, bundle: ids[0], count: ids.length, ...traceFields(trace) },
        `bundle ${kind}`,
      );
    }
  }
}
