import type { Contact } from '../plan.js';
import type { Edge } from './edge.js';
import type { Passage } from './route.js';

/** The first contacts of some edges that overlap a period, in order of start, and whether more do. */
export function timeline(
  edges: readonly Edge[],
  { startMs, endMs }: Pick<Contact, 'startMs' | 'endMs'>,
  limit: number,
): { passages: Passage[]; more: boolean } {
  const passages: Passage[] = [];
  let beforeMs = endMs;
  const trim = (): void => {
    passages.sort((a, b) => a.contact.startMs - b.contact.startMs).splice(limit + 1);
    beforeMs = passages[limit]?.contact.startMs ?? beforeMs;
  };
  for (const edge of edges) {
    for (const contact of edge.contactsAfter(startMs)) {
      if (contact.startMs >= beforeMs) break;
      if (passages.push({ edge, contact }) > 2 * limit) trim();
    }
  }
  trim();
  return { passages: passages.slice(0, limit), more: passages.length > limit };
}
