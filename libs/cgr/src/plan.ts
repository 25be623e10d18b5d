import type { NodeId } from '@caravan/bundle';

/** The most contacts, and the most ranges, in one plan. A contact that repeats counts once. */
export const MAX_PLAN_ENTRIES = 250_000;

/** A time in which one node can send to another. It includes its start and not its end. */
export interface Contact {
  readonly from: NodeId;
  readonly to: NodeId;
  /** On the Unix clock. */
  readonly startMs: number;
  /** Infinity if it never ends. */
  readonly endMs: number;
  /** Infinity if there is no limit. */
  readonly bytesPerSecond: number;
  /** Without one, the plan's ranges give it. */
  readonly lightTimeMs?: number | undefined;
}

export interface Repetition {
  readonly everyMs: number;
  /** How many contacts there are, the first included. Infinity if they go on for ever. */
  readonly count: number;
}

export interface PlannedContact extends Contact {
  readonly repeat?: Repetition | undefined;
}

/** The one-way light time between two nodes. It holds backwards too, where no other range does. */
export interface Range {
  readonly from: NodeId;
  readonly to: NodeId;
  readonly startMs: number;
  readonly endMs: number;
  readonly lightTimeMs: number;
}

export interface Plan {
  /** What the relative times of its file were counted from. */
  readonly timeZeroMs: number;
  /** Every node that it names, also those whose contacts are over or were removed. */
  readonly nodes: readonly NodeId[];
  readonly contacts: readonly PlannedContact[];
  readonly ranges: readonly Range[];
}

export const EMPTY_PLAN: Plan = { timeZeroMs: 0, nodes: [], contacts: [], ranges: [] };

/** The contact that comes `index` repetitions after the first. */
export function occurrence(planned: PlannedContact, index: number): Contact {
  const { from, to, startMs, endMs, bytesPerSecond, lightTimeMs, repeat } = planned;
  const shiftMs = index * (repeat?.everyMs ?? 0);
  return {
    from,
    to,
    startMs: startMs + shiftMs,
    endMs: endMs + shiftMs,
    bytesPerSecond,
    lightTimeMs,
  };
}

export function lastEndMs({ endMs, repeat }: PlannedContact): number {
  return repeat ? endMs + (repeat.count - 1) * repeat.everyMs : endMs;
}

/** In contracts, files and JSON, what has no limit is left out. */
export function finite(value = Infinity): number | undefined {
  return value < Infinity ? value : undefined;
}

export function transmissionMs({ bytesPerSecond }: Contact, bytes: number): number {
  return (bytes * 1000) / bytesPerSecond;
}

/** The bytes that a contact can carry between two times. */
export function volumeOf(contact: Contact, fromMs = -Infinity, untilMs = Infinity): number {
  const openMs = Math.min(contact.endMs, untilMs) - Math.max(contact.startMs, fromMs);
  return openMs > 0 ? (openMs * contact.bytesPerSecond) / 1000 : 0;
}
