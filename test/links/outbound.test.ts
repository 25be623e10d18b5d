import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { Verdict } from '@caravan/contracts';
import { streamApi } from '@caravan/platform';
import { describe, expect, it } from 'vitest';
import { freePort, waitFor } from '../harness/index.js';
import { dial, listen } from './peer.js';
import { bundle, numbered, payloadIn, textsOf, useRigs } from './rig.js';

const node = useRigs();
const towards = (url) => ({ peers: [{ id: 'ipn:2.0', url }] });
const bundles = (texts) => texts.map((text) => bundle(text));

describe.concurrent('bundles to a TCP link', () => {
  it('leave in order, large and small, and are forgotten once acknowledged', async () => {
    const sink = await listen({ segmentMru: 100_000 });
    const rig = await node(towards(sink.url));
    const payload = randomBytes(1_200_000);
    await rig.enqueue([bundle(payload), ...bundles(numbered(1500))]);
    const [first, ...rest] = await sink.received(1501);
    expect(payloadIn(first).equals(payload)).toBe(true);
    expect(textsOf(rest)).toEqual(numbered(1500));
    await rig.emptied();
    expect(await rig.link('up')).toMatchObject({ neighbour: 'ipn:2.0', bundlesSent: 1501 });
  });

  it('stop a few batches ahead of a custody that is slow to settle, and go on with it', async () => {
    const sink = await listen();
    const rig = await node(towards(`${sink.url}?window=10`));
    const { bus } = rig.replicas[0].context;
    const call = bus.call.bind(bus);
    let catchUp;
    const caughtUp = new Promise((resolve) => (catchUp = resolve));
    bus.call = async (contract, method, ...rest) => {
      if (method.name === 'Settle') await caughtUp;
      return call(contract, method, ...rest);
    };
    await rig.enqueue(bundles(numbered(300)));
    await sink.received(11);
    await sleep(1000);
    const ahead = sink.bundles.length;
    catchUp();
    expect(ahead).toBeLessThanOrEqual(70);
    expect(textsOf(await sink.received(300))).toEqual(numbered(300));
    await rig.emptied();
  });

  it('a configured peer is redialled for ever, and gets again what it did not acknowledge', async () => {
    const port = await freePort();
    const rig = await node({
      ...towards(`tcpcl://localhost:${port}`),
      links: { maxRedialDelay: '300ms' },
    });
    await rig.enqueue(bundles(numbered(5)));
    expect((await rig.link('down')).detail).toContain('ECONNREFUSED');
    const sink = await listen({ port });
    sink.respond = (_, session) =>
      sink.sessions.length > 2 ? 'ack' : (session.socket.destroy(), 'ignore');
    expect(textsOf(await sink.received(5))).toEqual(numbered(5));
    await rig.emptied();
  });

  it('a neighbour that only dials in gets its bundles over that connection', async () => {
    const rig = await node({ listen: ['tcpcl://127.0.0.1:0'], peers: [{ id: 'ipn:2.0' }] });
    await rig.enqueue([bundle('waiting')]);
    expect((await rig.link('down')).detail).toContain('dial in');
    const peer = await dial(rig.port);
    peer.send(bundle('up'));
    expect(textsOf(await peer.received(1))).toEqual(['waiting']);
    await peer.acked(1);
  });

  it('a peer whose address is out of reach gets its bundles over the connection that it opened', async () => {
    const unreachable = `tcpcl://127.0.0.1:${await freePort()}`;
    const rig = await node({ listen: ['tcpcl://127.0.0.1:0'], ...towards(unreachable) });
    await rig.enqueue([bundle('behind NAT')]);
    expect(textsOf(await (await dial(rig.port)).received(1))).toEqual(['behind NAT']);
  });

  it("security is told the smaller of the peer's limit and the link's", async () => {
    const sink = await listen({ transferMru: 5000 });
    const rig = await node(towards(`${sink.url}?maxBundleSize=9kB`));
    rig.seal = () => ({
      parts: [bundle('one'), bundle('two')].map((head) => ({ head, tail: Buffer.of() })),
    });
    await rig.enqueue([bundle('whole')]);
    expect(textsOf(await sink.received(2))).toEqual(['one', 'two']);
    expect(rig.sealRequests[0]).toMatchObject({
      maxBundleBytes: 5000,
      link: 'tcpcl',
      proven: false,
    });
    await rig.emptied();
  });

  it('nothing leaves while security cannot seal it', async () => {
    const sink = await listen();
    const rig = await node(towards(sink.url));
    const { seal } = rig;
    rig.seal = () => ({ failure: { verdict: Verdict.RETRY, reason: 'no-key', detail: '' } });
    await rig.enqueue([bundle('secret')]);
    await waitFor('the reason', () => rig.links()[0].detail.includes('no-key'));
    expect([sink.bundles, await rig.held()]).toEqual([[], 1]);
    rig.seal = seal;
    await sink.received(1);
  });

  it.each(['security', 'the link'])(
    'a bundle whose payload %s finds incomplete is deleted, and the next leaves',
    async (finder) => {
      const sink = await listen();
      const rig = await node(towards(sink.url), async (rig) => {
        const failure = { verdict: Verdict.RESEND, reason: 'payload-missing', detail: '' };
        const { seal, others } = rig;
        if (finder === 'security') rig.seal = (one) => (one.payload ? { failure } : seal(one));
        await rig.enqueue(bundles([randomBytes(600_000), 'whole']));
        const { streams } = await streamApi(others.context.bus);
        await streams.deleteMessage(others.context.bus.names.stream('blobs'), 2);
      });
      await rig.emptied();
      expect(textsOf(sink.bundles)).toEqual(['whole']);
    },
  );

  it('a bundle that security fails on whenever it is sealed is set aside, and the others leave', async () => {
    const sink = await listen();
    const rig = await node(towards(sink.url));
    rig.seal = (bytes) => {
      if (Buffer.from(bytes.head).includes('poison')) throw new Error('it broke');
      return { parts: [bytes] };
    };
    await rig.enqueue(bundles(['poison', 'sound']));
    expect(textsOf(await sink.received(1))).toEqual(['sound']);
    const alarms = () => rig.store.context.alarms.list().map(({ name }) => name);
    await waitFor('the alarm', () => alarms().includes('bundles-set-aside'));
    expect(await rig.held()).toBe(1);
  });

  it('a bundle is not blamed while security still answers now and then', async () => {
    const sink = await listen();
    const rig = await node(towards(sink.url));
    rig.seal = (bytes) => {
      const calls = rig.sealRequests.filter(({ bundles }) => bundles.length > 0).length;
      if (calls > 7) return { parts: [bytes] };
      if (calls !== 4) throw new Error('it waits for keys');
      return { failure: { verdict: Verdict.RETRY, reason: 'keys-unavailable', detail: '' } };
    };
    await rig.enqueue(bundles(['patient']));
    expect(textsOf(await sink.received(1))).toEqual(['patient']);
  });

  it('a peer short of room gets the bundle again, and one that finds it unacceptable does not', async () => {
    const sink = await listen();
    sink.respond = ({ id }) => [2, 4][id] ?? 'ack';
    const rig = await node(towards(sink.url));
    await rig.enqueue(bundles(['later', 'never']));
    await rig.emptied();
    expect(textsOf(sink.bundles)).toEqual(['later']);
  });

  it('bp4 leaves only over a link that enables it', async () => {
    const [plain, enabled] = [await listen(), await listen({ id: 'ipn:3.0' })];
    const peers = [
      { id: 'ipn:2.0', url: plain.url },
      { id: 'ipn:3.0', url: `${enabled.url}?formats=bp4` },
    ];
    const rig = await node({ peers });
    await rig.enqueue(
      ['ipn:2.1', 'ipn:3.1'].map((destination) => bundle('old', { format: 'bp4', destination })),
    );
    await rig.emptied();
    expect([plain.bundles.length, enabled.bundles.length]).toEqual([0, 1]);
  });

  it('a next hop that has died does not hold up another', async () => {
    const [dead, live] = [await listen({ id: 'ipn:3.0' }), await listen()];
    dead.respond = () => 'ignore';
    const peers = [
      { id: 'ipn:3.0', url: dead.url },
      { id: 'ipn:2.0', url: live.url },
    ];
    const rig = await node({ peers, links: { stallTimeout: '1s' } });
    await rig.enqueue([bundle('stuck', { destination: 'ipn:3.1' }), bundle('free')]);
    await live.received(1);
    await dead.session(1);
    expect(await rig.held()).toBe(1);
  });

  it('of two replicas one dials, and the other takes over the link and the port', async () => {
    const sink = await listen();
    const rig = await node({
      ...towards(sink.url),
      listen: [`tcpcl://127.0.0.1:${await freePort()}`],
    });
    await rig.link('up');
    await rig.start();
    await rig.enqueue([bundle('first')]);
    await rig.emptied();
    expect(sink.sessions).toHaveLength(1);
    await rig.replicas[0].stop();
    await rig.enqueue([bundle('second')]);
    expect(textsOf(await sink.received(2))).toEqual(['first', 'second']);
    await rig.link('listening');
  });
});
