import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import type { DataSegment, Segment } from '../src/index.js';
import { Channel, Engine, pattern, seeded } from './channel.js';

const MINUTE = 60_000;
const COMPLETED = { completed: true };
const dataAt = (offset: number) => (segment: Segment) =>
  segment.type === 'data' && segment.offset === offset;

function once(matches: (segment: Segment) => boolean): (segment: Segment) => boolean {
  let done = false;
  return (segment) => !done && (done = matches(segment));
}

const piece = (fields: Partial<DataSegment>): DataSegment => ({
  ...{ type: 'data', originator: 1, session: 5, clientService: 1, offset: 0, data: pattern(10) },
  ...{ red: true, endOfRed: false, endOfBlock: false, ...fields },
});

describe('red parts', () => {
  it('delivers every red block over 20% loss, reordering and 20 minutes of light time', () => {
    const property = fc.property(fc.integer(), (seed) => {
      const random = seeded(seed);
      const link = Object.assign(new Channel(), { lightTimeMs: 20 * MINUTE, stepMs: 2000 });
      link.loses = () => random() < 0.2;
      link.extraDelayMs = () => random() * 1900;
      const blocks = Array.from({ length: 20 }, (_, at) =>
        pattern(8 + Math.floor(random() * 20_000), at),
      );
      for (const block of blocks) link.a.send(block);
      while (link.a.span.sessions + link.b.span.sessions > 0) link.run(60 * MINUTE);
      expect(link.a.results).toEqual(blocks.map(() => COMPLETED));
      const sorted = (list: Buffer[]) => list.map((block) => block.toString('hex')).sort();
      expect(sorted(link.b.blocks)).toEqual(sorted(blocks));
      expect(link.b.budget.freeBytes).toBe(1e8);
    });
    fc.assert(property, { seed: 5326, numRuns: 8 });
  });

  it('repeats only what was lost', () => {
    const link = new Channel();
    link.loses = once(dataAt(2000));
    link.a.send(pattern(5000));
    link.run(3500);
    expect(link.sent.flatMap((each) => (each.type === 'data' ? [each.offset] : []))).toEqual([
      0, 1000, 2000, 3000, 4000, 2000,
    ]);
    expect([link.a.results, link.b.blocks]).toEqual([[COMPLETED], [pattern(5000)]]);
  });

  it.each(['data', 'report', 'report-ack'])(
    'recovers from a lost %s segment, and delivers once',
    (type) => {
      const link = new Channel();
      link.loses = once((segment) => segment.type === type);
      link.a.send(pattern(500));
      link.run(20_000);
      expect([link.a.results, link.b.blocks]).toEqual([[COMPLETED], [pattern(500)]]);
      expect(link.a.span.sessions + link.b.span.sessions).toBe(0);
    },
  );

  it('splits a report with many claims', () => {
    const link = new Channel();
    link.loses = (each) => link.nowMs === 0 && each.type === 'data' && each.offset % 2000 === 1000;
    link.a.send(pattern(101_000));
    link.run(1000);
    expect(
      link.sent.flatMap((each) => (each.type === 'report' ? [each.claims.length] : [])),
    ).toEqual([20, 20, 11]);
    link.run(5000);
    expect([link.a.results, link.b.blocks]).toEqual([[COMPLETED], [pattern(101_000)]]);
  });

  it('sends the last report only once the block is stored', () => {
    const link = new Channel();
    link.b.storesAtOnce = false;
    link.a.send(pattern(3000));
    link.run(30_000);
    expect([link.b.blocks.length, link.count('report'), link.a.results]).toEqual([1, 0, []]);
    link.b.deliveries[0]!.stored();
    link.run(2000);
    expect(link.a.results).toEqual([COMPLETED]);
  });

  it('never confirms a block of which a restart has lost a part', () => {
    const link = new Channel();
    link.loses = once(dataAt(1000));
    link.a.send(pattern(3000));
    link.run(1000);
    link.b.restart();
    link.run(10_000);
    expect(link.a.results).toEqual([{ completed: false, reason: 'system-error', byPeer: true }]);
  });

  it('leaves the last byte unclaimed while the start of a block is missing', () => {
    const engine = new Engine(2);
    const checkpoint = { serial: 2, report: 0 };
    engine.span.receive(piece({ offset: 10, endOfRed: true, endOfBlock: true, checkpoint }));
    expect(engine.drain()).toMatchObject([{ claims: [{ start: 10, end: 19 }] }]);
  });
});

describe('green parts', () => {
  it('sends a green block once, with no reports', () => {
    const link = new Channel();
    link.a.send(pattern(2500), 0);
    link.run(10_000);
    expect([link.a.results, link.b.blocks, link.sent.length]).toEqual([
      [COMPLETED],
      [pattern(2500)],
      3,
    ]);
  });

  it('drops a green block with a hole, and frees its memory', () => {
    const link = new Channel();
    link.loses = dataAt(1000);
    link.a.send(pattern(2500), 0);
    link.run(10_000);
    expect([link.b.blocks, link.b.span.sessions, link.b.budget.freeBytes]).toEqual([[], 0, 1e8]);
  });

  it('delivers a mixed block whole, or its red part if some green is lost', () => {
    for (const [lost, delivered] of [
      [-1, 3000],
      [1500, 1500],
    ] as const) {
      const link = new Channel();
      link.loses = dataAt(lost);
      link.a.send(pattern(3000), 1500);
      link.run(10_000);
      expect([link.a.results, link.b.blocks]).toEqual([[COMPLETED], [pattern(delivered)]]);
    }
  });
});

describe('timers', () => {
  it('allow for light time', () => {
    const link = Object.assign(new Channel(), { lightTimeMs: 20 * MINUTE });
    link.a.send(pattern(10));
    link.run(61 * MINUTE);
    expect(link.sent.map(({ type }) => type)).toEqual(['data', 'report', 'report-ack']);
  });

  it('pause between contacts', () => {
    const link = Object.assign(new Channel({ retries: 1 }), { lightTimeMs: 10_000 });
    link.a.send(pattern(10));
    link.run(5000);
    link.open = { a: false, b: false };
    link.run(120 * MINUTE);
    link.open = { a: true, b: true };
    link.run(MINUTE);
    expect(link.sent.map(({ type }) => type)).toEqual(['data', 'report', 'report-ack']);
    expect(link.a.results).toEqual([COMPLETED]);
  });

  it('end a session whose reports are all lost, so that its bundle can be sent again', () => {
    const link = new Channel({ retries: 3 });
    link.loses = (segment) => segment.type !== 'data';
    link.a.send(pattern(10));
    link.run(2 * MINUTE);
    expect(link.a.results).toEqual([
      { completed: false, reason: 'retransmission-limit', byPeer: false },
    ]);
    expect(link.a.span.sessions + link.b.span.sessions).toBe(0);
  });

  it('end a sending session that has had half a report and hears no more', () => {
    const link = new Channel({ retries: 3 });
    link.loses = () => true;
    link.a.send(pattern(2000));
    link.run(500);
    const { originator, session, checkpoint } = link.sent[1] as DataSegment;
    const scope = { start: 0, end: 1000 };
    link.a.span.receive({
      type: 'report',
      originator,
      session,
      serial: 1,
      checkpoint: checkpoint!.serial,
      scope,
      claims: [scope],
    });
    link.run(2 * MINUTE);
    expect([link.a.results[0]?.completed, link.a.span.sessions]).toEqual([false, 0]);
  });

  it('end a receiving session whose sender has gone', () => {
    const link = new Channel({ retries: 3 });
    link.loses = () => true;
    link.b.span.receive(piece({}));
    link.run(2 * MINUTE);
    expect([link.b.span.sessions, link.b.budget.freeBytes]).toEqual([0, 1e8]);
  });
});

describe('cancellation and bounds', () => {
  it('a sender cancels, and both ends close', () => {
    const link = new Channel();
    link.b.storesAtOnce = false;
    const cancel = link.a.send(pattern(10));
    link.run(1000);
    cancel();
    link.run(2000);
    expect([link.b.deliveries[0]!.abandoned(), link.count('cancel-ack')]).toEqual([true, 1]);
    expect(link.a.span.sessions + link.b.span.sessions).toBe(0);
  });

  it.each([
    ['unreachable', [piece({ clientService: 9 })]],
    ['miscoloured', [piece({ red: false }), piece({ offset: 10 })]],
    ['system-error', [piece({ offset: 2 ** 50 })]],
  ])('a receiver cancels as %s', (reason, segments) => {
    const engine = new Engine(2);
    for (const segment of segments) engine.span.receive(segment);
    expect(engine.drain()).toMatchObject([{ type: 'cancel', by: 'receiver', reason }]);
  });

  it('opens no more sessions than its bound, and takes the rest later', () => {
    const link = new Channel({ maxSessions: 2 });
    for (let count = 0; count < 6; count++) link.a.send(pattern(2000, count));
    link.run(1000);
    expect(link.b.span.sessions).toBe(2);
    link.run(MINUTE);
    expect(link.b.blocks).toHaveLength(6);
  });

  it('finishes every block even when its memory holds less than one', () => {
    const link = new Channel();
    link.b.budget.freeBytes = 1;
    for (let count = 0; count < 3; count++) link.a.send(pattern(5000, count));
    link.run(MINUTE);
    expect(link.a.results).toEqual([COMPLETED, COMPLETED, COMPLETED]);
  });
});
