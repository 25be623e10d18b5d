// When a bundle would cross given contacts.
import { transmissionMs, type Contact } from '../plan.js';
import type { Edge } from './edge.js';

export interface Passage {
  readonly edge: Edge;
  readonly contact: Contact;
}

export interface Hop extends Passage {
  /** When the first byte leaves. */
  readonly departureMs: number;
  /** When the last byte has arrived. */
  readonly arrivalMs: number;
}

export interface Route {
  readonly hops: readonly Hop[];
  readonly arrivalMs: number;
  /** When the first of its contacts ends. */
  readonly terminationMs: number;
}

/** When a contact has carried everything that goes before the bundle. */
export type Load = (edge: Edge, contact: Contact) => number;

export interface Cargo {
  /** When the bundle is ready to leave. */
  readonly atMs: number;
  readonly bytes: number;
  readonly load?: Load | undefined;
  /** Only contacts that have at least this long left when its turn comes. */
  readonly roomMs?: number | undefined;
}

/** Undefined if the contact is over, or would be before the last byte has left. */
export function cross(
  edge: Edge,
  contact: Contact,
  readyMs: number,
  cargo: Cargo,
): Hop | undefined {
  const departureMs = Math.max(readyMs, cargo.load?.(edge, contact) ?? readyMs, contact.startMs);
  const lengthMs = transmissionMs(contact, cargo.bytes);
  const doneMs = departureMs + Math.max(lengthMs, cargo.roomMs ?? 0);
  if (departureMs >= contact.endMs || doneMs > contact.endMs) return undefined;
  const arrivalMs = edge.arrivalMs(contact, departureMs, lengthMs);
  return { edge, contact, departureMs, arrivalMs };
}

export function routeOf(hops: readonly Hop[], atMs: number): Route {
  const terminationMs = hops.reduce(
    (least, { contact }) => Math.min(least, contact.endMs),
    Infinity,
  );
  return { hops, arrivalMs: hops.at(-1)?.arrivalMs ?? atMs, terminationMs };
}

/** Follows known contacts with a bundle. Undefined if one of them cannot carry it. */
export function follow(passages: readonly Passage[], cargo: Cargo): Route | undefined {
  const hops: Hop[] = [];
  for (const { edge, contact } of passages) {
    const hop = cross(edge, contact, hops.at(-1)?.arrivalMs ?? cargo.atMs, cargo);
    if (hop === undefined) return undefined;
    hops.push(hop);
  }
  return routeOf(hops, cargo.atMs);
}

/** SABR's route volume limit: the most bytes, up to the cargo's, that arrive whole by a time. */
export function volumeLimit(passages: readonly Passage[], cargo: Cargo, byMs: number): number {
  let [fits, tooMany] = [0, Math.floor(cargo.bytes) + 1];
  while (tooMany - fits > 1 && tooMany <= Number.MAX_SAFE_INTEGER) {
    const bytes = Math.floor((fits + tooMany) / 2);
    const route = follow(passages, { ...cargo, bytes });
    if (route && route.arrivalMs <= byMs) fits = bytes;
    else tooMany = bytes;
  }
  return fits;
}
