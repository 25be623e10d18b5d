import { describe, expect, test } from 'vitest';
import { EMPTY_PLAN, Ledger, parsePlan, Router, STORING_MS } from '../src/index.js';

const node = (number) => `ipn:${number}.0`;
const [BULK, URGENT] = [0, 127];
const QUERY = {
  ...{ destination: 'ipn:5.1', via: '', previousHop: '', excluded: [], booking: '' },
  ...{ sizeBytes: 900, priority: BULK, expiresAtMs: 0, critical: false, mayFragment: false },
};

/** Node 1, with the queues that custody would keep. A contact is `START END FROM TO RATE`. */
function station(contacts = [], { peers = [], routes = [], aliases = [] } = {}) {
  const routerFor = (lines) => {
    const text = lines.map((line) => `a contact ${line.replace(/^(\d+) /, '+$1 +')}`).join('\n');
    const plan = lines.length > 0 ? parsePlan(text, 'plan').anchor(0) : EMPTY_PLAN;
    return new Router(
      {
        self: node(1),
        aliases,
        peers: peers.map(node),
        routes: routes.map(([to, via]) => ({ to, via: node(via) })),
      },
      plan,
    );
  };
  let state;
  const self = {
    router: routerFor(contacts),
    nowMs: 0,
    waiting: [],
    displaced: false,
    replan: (lines) => (self.router = routerFor(lines)),
    /** Routes a bundle and queues it. One that waits already is routed again. */
    route(fields = {}) {
      self.waiting = self.waiting.filter((one) => one !== fields);
      const query = { ...QUERY, ...fields };
      const queues = self.waiting.map(({ nextHop, priority, sizeBytes }) => ({
        nextHop,
        priority,
        bytes: sizeBytes + 64,
      }));
      const ledger = new Ledger(node(1), state);
      const { decisions, displaced } = self.router.route([query], queues, ledger, self.nowMs);
      state = JSON.parse(JSON.stringify(ledger.state));
      self.displaced = displaced;
      const sizeBytes = decisions[0].fragmentBytes || query.sizeBytes;
      for (const { node: nextHop, booking } of decisions[0].hops)
        self.waiting.push({ ...query, sizeBytes, nextHop, booking });
      return decisions[0];
    },
    next: (fields) => self.route(fields).hops.map((hop) => Number(hop.node.slice(4))),
    /** For each of some bundles, when its route ends. */
    passes: (count, fields) =>
      Array.from({ length: count }, () => self.route(fields).hops[0]?.leaveByMs / 1000 || 'none'),
  };
  return self;
}

/** Each holds three bundles of the usual size. */
const TWO_PASSES = ['10 13 1 5 1000', '20 23 1 5 1000'];

describe('static routes', () => {
  test('the most exact one is taken, and the default last, in whatever order they are written', () => {
    const { next, route } = station([], {
      peers: [2],
      routes: [
        ['*', 9],
        ['ipn:*', 8],
        ['ipn:5.*', 7],
        ['ipn:5.3', 6],
      ],
    });
    const destinations = ['ipn:2.1', 'ipn:5.3', 'ipn:5.1', 'ipn:55.1', 'dtn://far/x'];
    expect(destinations.flatMap((destination) => next({ destination }))).toEqual([2, 6, 7, 8, 9]);
    expect(route()).toMatchObject({ stable: true, hops: [{ leaveByMs: 0, booking: '' }] });
  });

  test('a bundle does not return to its sender, unless it is for that very node', () => {
    const { next } = station([], { peers: [2], routes: [['*', 2]] });
    expect(next({ previousHop: node(2) })).toEqual([]);
    expect(next({ previousHop: node(2), destination: 'ipn:2.7' })).toEqual([2]);
  });

  test('an embargo passes a bundle to the next route, and that answer is not kept', () => {
    const { route } = station([], {
      routes: [
        ['ipn:5.*', 2],
        ['*', 3],
      ],
    });
    expect(route({ excluded: [node(2)] })).toMatchObject({
      stable: false,
      hops: [{ node: node(3) }],
    });
  });

  test('one through a scheduled node follows the plan to that node', () => {
    const { route } = station(['10 20 1 2 1000', '30 40 2 3 1000'], { routes: [['dtn://*', 3]] });
    expect(route({ destination: 'dtn://far/x' })).toMatchObject({
      stable: false,
      hops: [{ node: node(2), leaveByMs: 20_000 }],
    });
  });

  test('a bundle for which the plan has no room takes a backup route, but never the default', () => {
    expect(station(TWO_PASSES, { routes: [['ipn:5.*', 7]] }).next({ sizeBytes: 9000 })).toEqual([
      7,
    ]);
    const { next } = station(TWO_PASSES, { routes: [['*', 7]] });
    expect([next({ sizeBytes: 9000 }), next({ destination: 'ipn:6.1' })]).toEqual([[], [7]]);
  });
});

describe('neighbours', () => {
  test('a peer that is in the plan has no permanent route that would defeat the schedule', () => {
    const { route, next } = station(['100 200 1 5 1000', '0 50 1 2 1000', '0 50 2 5 1000'], {
      peers: [2, 5],
    });
    expect(route()).toMatchObject({ stable: false, hops: [{ node: node(2) }] });
    expect(next({ sizeBytes: 1e6 })).toEqual([]);
  });

  test('a peer outside the plan is always open, and leads into the plan', () => {
    const { route, router } = station(['100 200 2 5 1000'], { peers: [2] });
    expect(route({ destination: 'ipn:2.1' })).toMatchObject({
      stable: true,
      hops: [{ node: node(2) }],
    });
    expect(route().hops).toMatchObject([{ node: node(2), leaveByMs: 200_000 }]);
    expect([...router.network.scheduled]).toEqual([]);
  });

  test('a plan may name this node by an alias', () => {
    expect(station(['0 9 77 5 1000'], { aliases: [node(77)] }).next()).toEqual([5]);
  });
});

describe('contact graph routing', () => {
  const DIAMOND = [
    '0 90 1 2 1000',
    '0 90 2 5 1000',
    '0 90 1 3 1000',
    '50 90 3 5 1000',
    '0 90 1 4 1000',
  ];

  test('no route passes through the sender', () => {
    const { next } = station([...DIAMOND, '0 90 4 2 1000']);
    expect(next({ previousHop: node(2) })).toEqual([3]);
    expect(next({ previousHop: node(2), destination: 'ipn:2.1' })).toEqual([2]);
  });

  test('a bundle with a security destination is routed through it', () => {
    const { next } = station(DIAMOND);
    expect([next(), next({ via: node(3) }), next({ via: node(1) })]).toEqual([[2], [3], [2]]);
  });

  test('a critical bundle goes to every neighbour that has a route, and its copies do not multiply', () => {
    const one = station(DIAMOND, { routes: [['ipn:5.*', 8]] });
    expect(one.next({ critical: true })).toEqual([2, 3, 8]);
    expect(one.next(one.waiting[1])).toEqual([3]);
  });

  test('a route on which the bundle would expire is not taken', () => {
    const { next } = station(TWO_PASSES);
    expect([next({ expiresAtMs: 10_500 }), next({ expiresAtMs: 11_000 })]).toEqual([[], [5]]);
  });

  test('a backlog that has no booking delays a bundle, and can send it another way', () => {
    const one = station(DIAMOND);
    one.waiting.push({ nextHop: node(2), priority: 64, sizeBytes: 60_000 });
    expect([one.next(), one.next({ priority: URGENT })]).toEqual([[3], [2]]);
  });

  test('the search does not run for each bundle', () => {
    const one = station(['10 9000 1 2 1000', '0 9000 2 5 1000']);
    const ledger = new Ledger(node(1));
    const { decisions } = one.router.route(Array(5000).fill(QUERY), [], ledger, 0);
    expect(decisions.filter(({ hops }) => hops.length === 1)).toHaveLength(5000);
    expect(one.router.searches).toBe(1);
  });
});

describe('volume', () => {
  test('a contact whose volume is used up takes no more', () => {
    expect(station(TWO_PASSES).passes(7)).toEqual([13, 13, 13, 23, 23, 23, 'none']);
  });

  test("another node's contact is booked too, also after the bundles have left this one", () => {
    const one = station(['0 100 1 2 100000', '50 53 2 5 1000', '70 73 2 5 1000']);
    expect(one.passes(3)).toEqual([53, 53, 53]);
    [one.waiting, one.nowMs] = [[], 20_000];
    expect(one.passes(1)).toEqual([73]);
  });

  test('bundles that were cancelled or never stored give their volume back', () => {
    const one = station(['10 100 1 2 100000', '50 53 2 5 1000', '70 73 2 5 1000']);
    one.passes(3);
    one.waiting = [];
    expect(one.passes(1)).toEqual([73]);
    [one.waiting, one.nowMs] = [[], STORING_MS];
    expect(one.passes(4)).toEqual([53, 53, 53, 73]);
  });

  test('an urgent bundle takes the volume of less urgent ones, which then find another way', () => {
    const one = station(['10 13 1 5 1000', '30 40 1 2 1000', '30 50 2 5 1000']);
    expect(one.passes(3)).toEqual([13, 13, 13]);
    expect([one.passes(1, { priority: URGENT }), one.displaced]).toEqual([[13], true]);
    expect(one.waiting.slice(0, 3).flatMap(one.next).sort()).toEqual([2, 5, 5]);
  });

  test('routing again changes nothing when nothing has changed, even under a new plan', () => {
    const one = station(TWO_PASSES);
    one.passes(6);
    const before = one.waiting.map(({ booking }) => booking);
    one.replan([...TWO_PASSES, '500 600 1 5 1000']);
    one.nowMs = 5000;
    expect([...one.waiting].map((bundle) => one.route(bundle).hops[0].booking)).toEqual(before);
    expect(one.passes(1)).toEqual([600]);
  });

  test('bundles whose contact was missed fill the next ones in turn', () => {
    const one = station([...TWO_PASSES, '30 33 1 5 1000']);
    one.passes(4);
    one.nowMs = 13_000;
    expect(one.waiting.slice(0, 3).flatMap((bundle) => one.passes(1, bundle))).toEqual([
      23, 23, 33,
    ]);
  });

  test('waiting bundles move to an earlier pass that is added', () => {
    const one = station(TWO_PASSES);
    one.passes(4);
    one.replan(['5 7 1 5 1000', ...TWO_PASSES]);
    expect([...one.waiting].flatMap((bundle) => one.passes(1, bundle))).toEqual([7, 7, 13, 13]);
  });
});

describe('fragmentation', () => {
  const HOURLY = [0, 1, 2, 3].map((hour) => `${hour * 3600 + 100} ${hour * 3600 + 200} 1 5 10000`);

  test('a bundle larger than any pass is cut to fill each, with time to spare for opening the link', () => {
    const one = station(HOURLY);
    const byPass = new Map();
    for (let sizeBytes = 2_500_000; sizeBytes > 0;) {
      const { fragmentBytes, hops } = one.route({ sizeBytes, mayFragment: true });
      expect(fragmentBytes * 1.03).toBeLessThanOrEqual(980_000);
      byPass.set(
        hops[0].leaveByMs,
        (byPass.get(hops[0].leaveByMs) ?? 0) + (fragmentBytes || sizeBytes),
      );
      sizeBytes -= fragmentBytes || sizeBytes;
    }
    expect([...byPass.values()].map((bytes) => Math.round(bytes / 1e4))).toEqual([97, 97, 56]);
    expect(one.waiting.length).toBeLessThan(9);
  });

  test('one that may not be fragmented waits for a pass that holds it', () => {
    const { route } = station([...HOURLY, '20000 30000 1 5 10000']);
    expect(route({ sizeBytes: 2_500_000 })).toMatchObject({
      fragmentBytes: 0,
      hops: [{ leaveByMs: 30_000_000 }],
    });
  });

  test('a fragment fits the narrowest contact of its route', () => {
    const { route } = station(['0 1000 1 2 1000000', '500 510 2 5 10000']);
    expect(route({ sizeBytes: 1e6, mayFragment: true }).fragmentBytes).toBe(
      Math.floor(80_000 / 1.03 - 64),
    );
  });

  test('no bundle is cut for the last moment of a pass, or for a slow link that would hold it up', () => {
    expect(
      station(['0 1 1 5 3000', '20 90 1 5 3000']).route({ sizeBytes: 9000, mayFragment: true })
        .fragmentBytes,
    ).toBe(0);
    const slowNow = station(['0 100 1 5 5000', '5 90 1 2 1000000', '5 90 2 5 1000000']);
    expect(slowNow.route({ sizeBytes: 1e6, mayFragment: true })).toMatchObject({
      fragmentBytes: 0,
      hops: [{ node: node(2) }],
    });
  });
});
