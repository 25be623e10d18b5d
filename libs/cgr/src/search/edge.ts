import type { NodeId } from '@caravan/bundle';
import {
  lastEndMs,
  occurrence,
  type Contact,
  type PlannedContact,
  type Repetition,
} from '../plan.js';
import type { Step } from './light-times.js';

export type Series = PlannedContact & { readonly repeat: Repetition };

/** The first index below `length` that passes a test which all later ones pass too. */
function firstIndex(length: number, passes: (index: number) => boolean): number {
  let [low, high] = [0, length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (passes(middle)) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** The index of the first repetition that ends after a time. */
export function firstRepetition({ endMs, repeat }: Series, afterMs: number): number {
  return Math.max(0, Math.floor((afterMs - endMs) / repeat.everyMs) + 1);
}

export const edgeKey = (from: string, to: string): string => `${from} ${to}`;

/** All the contacts from one node to another. Repetitions are worked out, never listed. */
export class Edge {
  readonly key: string;
  /** In order of start. */
  readonly single: readonly Contact[];
  readonly series: readonly Series[];
  /** From the first start to the last end. */
  readonly startMs: number;
  readonly endMs: number;
  /** For each single contact, the latest end up to it. Contacts may overlap. */
  private readonly latestEndsMs: number[];

  constructor(
    readonly from: NodeId,
    readonly to: NodeId,
    /** The place of `to` among the graph's nodes. */
    readonly head: number,
    contacts: readonly PlannedContact[],
    private readonly steps: readonly Step[],
  ) {
    this.key = edgeKey(from, to);
    this.single = contacts.filter(({ repeat }) => !repeat).sort((a, b) => a.startMs - b.startMs);
    this.series = contacts.filter((contact): contact is Series => contact.repeat !== undefined);
    this.startMs = contacts.reduce((least, { startMs }) => Math.min(least, startMs), Infinity);
    this.endMs = contacts.reduce((most, contact) => Math.max(most, lastEndMs(contact)), -Infinity);
    let latestMs = -Infinity;
    this.latestEndsMs = this.single.map(({ endMs }) => (latestMs = Math.max(latestMs, endMs)));
  }

  /** No single contact before this index ends after the time. */
  firstSingle(afterMs: number): number {
    return firstIndex(this.single.length, (at) => this.latestEndsMs[at]! > afterMs);
  }

  /** The contacts that end after a time, in order of start. There may be no last one. */
  *contactsAfter(afterMs: number): Generator<Contact, void> {
    const cursors = this.series.map((series) => ({
      series,
      index: firstRepetition(series, afterMs),
    }));
    for (let at = this.firstSingle(afterMs); ;) {
      let next = this.single[at];
      let source: (typeof cursors)[number] | undefined;
      for (const cursor of cursors) {
        if (cursor.index >= cursor.series.repeat.count) continue;
        const contact = occurrence(cursor.series, cursor.index);
        if (contact.startMs < (next?.startMs ?? Infinity)) [next, source] = [contact, cursor];
      }
      if (next === undefined) return;
      if (source) source.index++;
      else at++;
      if (next.endMs > afterMs) yield next;
    }
  }

  find(startMs: number, endMs: number): Contact | undefined {
    for (const contact of this.contactsAfter(startMs)) {
      if (contact.startMs > startMs) break;
      if (contact.startMs === startMs && contact.endMs === endMs) return contact;
    }
    return undefined;
  }

  /**
   * When a transmission has arrived. Ranges change in steps and distances do not, so what is sent
   * before a step down arrives no later than what is sent after it.
   */
  arrivalMs(contact: Contact, departureMs: number, lengthMs: number): number {
    if (contact.lightTimeMs !== undefined) return departureMs + lengthMs + contact.lightTimeMs;
    let at = this.stepAt(departureMs);
    let firstByteMs = departureMs + this.steps[at]!.lightTimeMs;
    for (let step; (step = this.steps[++at]) && step.fromMs < firstByteMs;) {
      if (step.fromMs >= contact.endMs || step.fromMs + lengthMs > contact.endMs) break;
      firstByteMs = Math.min(firstByteMs, step.fromMs + step.lightTimeMs);
    }
    return firstByteMs + lengthMs;
  }

  /** The longest during what is left of a contact, which is what a link's timers allow for. */
  longestLightTimeMs(contact: Contact, nowMs: number): number {
    if (contact.lightTimeMs !== undefined) return contact.lightTimeMs;
    let longestMs = 0;
    let at = this.stepAt(Math.max(contact.startMs, Math.min(nowMs, contact.endMs - 1)));
    for (let step; (step = this.steps[at++]) && step.fromMs < contact.endMs;) {
      longestMs = Math.max(longestMs, step.lightTimeMs);
    }
    return longestMs;
  }

  private stepAt(atMs: number): number {
    return firstIndex(this.steps.length, (at) => this.steps[at]!.fromMs > atMs) - 1;
  }
}
