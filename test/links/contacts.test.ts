import { describe, expect, it } from 'vitest';
import { waitFor } from '../harness/index.js';
import { listen } from './peer.js';
import { bundle, numbered, textsOf, useRigs } from './rig.js';

const node = useRigs();
const PEER = 'ipn:2.0';
const HOUR = 3_600_000;
const towards = (url) => ({ peers: [{ id: PEER, url }] });
const from = (inMs, forMs, bytesPerSecond = 0) => {
  const startMs = Date.now() + inMs;
  return { startMs, endMs: startMs + forMs, bytesPerSecond };
};

describe.concurrent('a link with contacts', () => {
  it('stays closed while the schedule is unknown', async () => {
    const sink = await listen();
    const rig = await node(towards(sink.url), async (rig) => void (rig.schedule = undefined));
    await rig.enqueue([bundle('patient')]);
    await waitFor('the reason', () => rig.links()[0].detail.includes('contact plan'));
    expect(sink.sessions).toEqual([]);
    rig.schedule = [];
    await sink.received(1);
  });

  it('comes up in every one of repeated contacts, and shows the next', async () => {
    const sink = await listen();
    const rig = await node(towards(sink.url), async (rig) => rig.plan(PEER, from(HOUR, 1000)));
    const last = from(HOUR, 1000);
    const windows = [from(300, 1500), from(2500, 1500), last];
    rig.plan(PEER, ...windows);
    for (const at of [0, 1]) {
      await rig.enqueue([bundle(`pass ${at}`)]);
      const session = await sink.session(at);
      await session.gone();
      expect(textsOf(session.bundles)).toEqual([`pass ${at}`]);
      expect(session.arrivedAtMs[0]).toBeGreaterThanOrEqual(windows[at].startMs);
    }
    expect((await rig.link('closed')).detail).toContain(new Date(last.startMs).toJSON());
  });

  it('never runs ahead of the rate, and lets an urgent bundle pass those that wait', async () => {
    const sink = await listen();
    const rig = await node(towards(sink.url), async (rig) => rig.plan(PEER));
    await rig.enqueue(numbered(100, 2000).map((text) => bundle(text)));
    const window = from(0, HOUR, 100_000);
    rig.plan(PEER, window);
    await sink.received(5);
    await rig.enqueue([bundle('urgent')], { priority: 127 });
    const sentBefore = sink.bundles.length;
    const texts = textsOf(await sink.received(101));
    expect(texts.indexOf('urgent') - sentBefore).toBeLessThan(15);
    const { arrivedAtMs } = sink.sessions[0];
    for (const [at, atMs] of arrivedAtMs.entries()) {
      expect(at * 2000).toBeLessThan((atMs - window.startMs) * 100 + 8000);
    }
  });

  it('does not start a bundle that the rest of the contact cannot hold', async () => {
    const sink = await listen();
    const rig = await node(towards(sink.url), async (rig) => rig.plan(PEER));
    let segments = 0;
    sink.respond = () => (segments++, 'ack');
    await rig.enqueue([bundle(Buffer.alloc(50_000), { handling: { doNotFragment: true } })]);
    rig.plan(PEER, from(0, 1500, 10_000));
    await (await sink.session(0)).gone();
    expect([segments, await rig.held()]).toEqual([0, 1]);
  });
});
