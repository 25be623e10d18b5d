import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import {
  CACHE_TOLERANCE_MS,
  ContactGraph,
  findRoute,
  parsePlan,
  RouteCache,
} from '../src/index.js';

const node = (number) => `ipn:${number}.0`;
const NODES = [1, 2, 3, 4, 5].map(node);
const seconds = (most, least = 0) =>
  fc.integer({ min: least, max: most }).map((value) => value * 1000);

/** Small numbers, so that routes often tie and bundles often meet the edge of a contact. */
const anyContact = fc
  .record({
    from: fc.constantFrom(...NODES),
    to: fc.constantFrom(...NODES),
    startMs: seconds(12),
    lengthMs: seconds(14, 1),
    bytesPerSecond: fc.constantFrom(1, 2, 4, Infinity),
    lightTimeMs: fc.constantFrom(0, 0, 1000, 3000),
    gapMs: seconds(4),
    count: fc.constantFrom(1, 1, 1, 3),
  })
  .filter(({ from, to }) => from !== to)
  .map(({ lengthMs, gapMs, count, ...contact }) => ({
    ...contact,
    endMs: contact.startMs + lengthMs,
    repeat: count > 1 ? { everyMs: lengthMs + gapMs, count } : undefined,
  }));
const anyContacts = fc.array(anyContact, { minLength: 6, maxLength: 24, size: 'max' });
const graphOf = (contacts) =>
  new ContactGraph({ timeZeroMs: 0, nodes: NODES, contacts, ranges: [] });

/** Every loop-free route, by nothing but trying them all, with the best first. */
function allRoutes(planned, { from, to, atMs, bytes, avoid, excluded = [], load }) {
  const contacts = planned.flatMap((contact) =>
    Array.from({ length: contact.repeat?.count ?? 1 }, (_, index) => {
      const shiftMs = index * (contact.repeat?.everyMs ?? 0);
      return { ...contact, startMs: contact.startMs + shiftMs, endMs: contact.endMs + shiftMs };
    }),
  );
  const routes = [];
  const walk = (path, nowMs, terminationMs) => {
    if (path.at(-1) === to)
      return routes.push({
        arrivalMs: nowMs,
        hops: path.length - 1,
        terminationMs,
        nextHop: path[1],
      });
    for (const contact of contacts) {
      if (contact.from !== path.at(-1) || path.includes(contact.to)) continue;
      if (
        (contact.to === avoid && avoid !== to) ||
        (path.length === 1 && excluded.includes(contact.to))
      )
        continue;
      const firstByteMs = Math.max(nowMs, contact.startMs, load?.(undefined, contact) ?? 0);
      const lastByteMs = firstByteMs + (bytes * 1000) / contact.bytesPerSecond;
      if (firstByteMs >= contact.endMs || lastByteMs > contact.endMs) continue;
      walk(
        [...path, contact.to],
        lastByteMs + contact.lightTimeMs,
        Math.min(terminationMs, contact.endMs),
      );
    }
  };
  walk([from], atMs, Infinity);
  return routes.sort(
    (a, b) =>
      a.arrivalMs - b.arrivalMs ||
      a.hops - b.hops ||
      b.terminationMs - a.terminationMs ||
      a.nextHop.localeCompare(b.nextHop),
  );
}

const rankOf = (route) =>
  route && {
    arrivalMs: route.arrivalMs,
    hops: route.hops.length,
    terminationMs: route.terminationMs,
    nextHop: route.hops[0].edge.to,
  };

test('the search agrees with exhaustive search on arrival, hops, termination and next hop', () => {
  const anySearch = fc.record({
    atMs: seconds(8),
    bytes: fc.constantFrom(0, 0, 2, 8),
    avoid: fc.constantFrom(undefined, undefined, node(2), node(5)),
    excluded: fc.constantFrom([], [], [node(3)]),
    load: fc.constantFrom(undefined, (_, { startMs, endMs }) => startMs + (endMs % 3000)),
  });
  const seen = { routes: 0, ties: 0 };
  fc.assert(
    fc.property(anyContacts, anySearch, (contacts, wanted) => {
      const search = { from: node(1), to: node(5), ...wanted };
      const [best, second] = allRoutes(contacts, search);
      expect(rankOf(findRoute(graphOf(contacts), search))).toEqual(best);
      seen.routes += Number(best !== undefined);
      seen.ties += Number(second !== undefined && best.arrivalMs === second.arrivalMs);
    }),
    { seed: 5, numRuns: 2500 },
  );
  expect(seen.routes).toBeGreaterThan(1000);
  expect(seen.ties).toBeGreaterThan(200);
});

test('a cached route is within the tolerance of the best, as time passes and sizes differ', () => {
  const anySteps = fc.array(fc.record({ laterMs: fc.nat(700), bytes: fc.nat(15) }), {
    minLength: 20,
    maxLength: 20,
  });
  fc.assert(
    fc.property(anyContacts, anySteps, (contacts, steps) => {
      const graph = graphOf(contacts);
      const cache = new RouteCache(graph);
      let atMs = 0;
      for (const { laterMs, bytes } of steps) {
        const search = { from: node(1), to: node(5), atMs: (atMs += laterMs), bytes };
        const [cached, best] = [cache.find(search, ''), findRoute(graph, search)];
        expect(cached === undefined).toBe(best === undefined);
        if (best) expect(cached.arrivalMs - best.arrivalMs).toBeLessThanOrEqual(CACHE_TOLERANCE_MS);
      }
    }),
    { seed: 5, numRuns: 300 },
  );
});

function routeIn(text, from, to, { at = 0, bytes = 0 } = {}) {
  const graph = new ContactGraph(parsePlan(text, 'plan').anchor(0));
  const route = findRoute(graph, { from: node(from), to: node(to), atMs: at * 1000, bytes });
  return (
    route && {
      arrival: route.arrivalMs / 1000,
      through: route.hops.map(({ edge }) => Number(edge.to.slice(4))),
    }
  );
}

describe('the best route', () => {
  test('takes fewer hops when a longer way gets to the last relay sooner to no purpose', () => {
    const plan = ['+0 +10 1 2', '+0 +10 2 3', '+25 +35 1 3', '+0 +40 3 4', '+50 +60 4 5'];
    const text = plan.map((contact) => `a contact ${contact} 1`).join('\n');
    expect(routeIn(text, 1, 5)).toEqual({ arrival: 50, through: [3, 4, 5] });
  });

  test('uses a contact from its start, and no longer at its end', () => {
    const text = 'a contact +10 +20 1 2 100\na contact +30 +40 1 2 100';
    const arrival = (options) => routeIn(text, 1, 2, options)?.arrival;
    expect([10, 19.999, 20, 40].map((at) => arrival({ at }))).toEqual([10, 19.999, 30, undefined]);
    expect([1000, 1001].map((bytes) => arrival({ bytes }))).toEqual([20, undefined]);
    expect(arrival({ at: 15, bytes: 501 })).toBe(35.01);
  });

  test('finds a repeating pass any number of years on', () => {
    const text = 'contacts: [{from: 1, to: 2, start: 10m, duration: 5m, every: 1h, rate: 100}]';
    const century = 100 * 365 * 86_400;
    expect(routeIn(text, 1, 2, { at: century + 901 }).arrival).toBe(century + 4200);
    expect(routeIn(text, 1, 2, { bytes: 30_001 })).toBeUndefined();
  });

  test('has the light time of the range that holds when the bundle leaves', () => {
    const text = 'a contact +0 +900 1 2 100\na range +0 +100 1 2 5\na range +100 +200 1 2 8';
    expect([0, 99, 100, 500].map((at) => routeIn(text, 1, 2, { at }).arrival - at)).toEqual([
      5, 5, 8, 8,
    ]);
  });

  test('takes a range in both directions, unless the other has its own', () => {
    const text = 'a contact +0 +900 1 2 100\na contact +0 +900 2 1 100\na range +0 +900 1 2 5\n';
    expect(routeIn(text, 2, 1).arrival).toBe(5);
    const uneven = `a range +0 +100 2 1 7\n${text}`;
    expect([
      routeIn(uneven, 2, 1),
      routeIn(uneven, 1, 2),
      routeIn(uneven, 2, 1, { at: 100 }),
    ]).toMatchObject([{ arrival: 7 }, { arrival: 5 }, { arrival: 105 }]);
  });
});
