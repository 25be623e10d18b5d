// A booking names the contacts of a route. It is stored with the bundle, and means the same to any
// replica and under any plan that still has those contacts.
import type { ContactGraph } from '../search/graph.js';
import type { Passage } from '../search/route.js';

export interface BookedContact {
  readonly to: string;
  readonly startMs: number;
  readonly endMs: number;
}

export function bookingOf(passages: readonly Passage[]): string {
  return passages
    .map(({ edge, contact }) => `${edge.to} ${contact.startMs} ${contact.endMs}`)
    .join(' ');
}

export function contactsOf(booking: string): BookedContact[] {
  const words = booking.split(' ');
  return Array.from({ length: Math.floor(words.length / 3) }, (_, at) => ({
    to: words[3 * at] ?? '',
    startMs: Number(words[3 * at + 1]),
    endMs: Number(words[3 * at + 2]),
  }));
}

export function nextHopOf(booking: string): string {
  return booking.slice(0, Math.max(0, booking.indexOf(' ')));
}

/** Undefined if the plan no longer has one of the contacts. */
export function passagesOf(
  graph: ContactGraph,
  from: string,
  booking: string,
): Passage[] | undefined {
  const passages: Passage[] = [];
  for (const { to, startMs, endMs } of contactsOf(booking)) {
    const edge = graph.edge(passages.at(-1)?.edge.to ?? from, to);
    const contact = edge?.find(startMs, endMs);
    if (edge === undefined || contact === undefined) return undefined;
    passages.push({ edge, contact });
  }
  return passages.length > 0 ? passages : undefined;
}
