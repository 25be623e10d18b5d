import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { payloadCrcCheck } from '@caravan/bundle';
import { Outcome, Verdict } from '@caravan/contracts';
import { describe, expect, it } from 'vitest';
import { CAPTURES, waitFor } from '../harness/index.js';
import { contact, dial, init, open, segment } from './peer.js';
import { bundle, numbered, payloadIn, textsOf, useRigs } from './rig.js';

const node = useRigs();
const listen = ['tcpcl://127.0.0.1:0'];
const capture = (file) => readFileSync(join(CAPTURES, file));

describe.concurrent('bundles from a TCP link', () => {
  it('one port takes the recorded sessions of both versions, and names each neighbour', async () => {
    const rig = await node({ listen });
    (await open(rig.port)).resume().end(capture('hdtn/streams/v7-tcpclv4-hop1-active.tcpclv4'));
    await rig.received(2);
    (await open(rig.port)).resume().end(capture('ion/streams/tcp-ab-active.tcpclv3'));
    await rig.received(10);
    const origins = new Set(rig.requests.map(({ origin }) => origin.neighbour));
    expect([...origins]).toEqual(['ipn:1.0', 'ipn:11.0']);
    expect(rig.requests[0].origin).toMatchObject({
      proven: false,
      formats: ['bp6', 'bp7', 'bp7-draft00'],
    });
  });

  it('are acknowledged only after their verdict, and offered again while a service is away', async () => {
    const rig = await node({ listen });
    rig.verdict = () => Verdict.RETRY;
    const peer = await dial(rig.port);
    peer.send(...numbered(50).map((text) => bundle(text)));
    await waitFor('three attempts', () => rig.requests.length >= 3);
    expect(peer.acks).toEqual([]);
    rig.verdict = () => Verdict.STORED;
    await peer.acked(50);
    expect(peer.acks.map(({ id }) => String(id))).toEqual(numbered(50));
    expect(textsOf(rig.admitted)).toEqual(numbered(50));
  });

  it('a second batch follows one that is under way, and waits behind it if that one is kept', async () => {
    const rig = await node({ listen });
    const peer = await dial(rig.port);
    peer.send(bundle('a quick verdict'));
    await peer.acked(1);
    const calls = [];
    rig.admit = ({ turn, bundles }) =>
      new Promise((resolve) => {
        const answer = (verdict) =>
          resolve({ outcomes: bundles.map(() => Outcome.create({ verdict })) });
        calls.push({ turn, texts: textsOf(bundles.map(({ head }) => head)), answer });
      });
    const call = (at) => waitFor(`call ${at}`, () => calls[at]);
    peer.send(bundle('first'));
    const first = await call(0);
    peer.send(...numbered(700).map((text) => bundle(text)));
    const second = await call(1);
    expect(second.turn).toEqual({ ...first.turn, number: first.turn.number + 1, follows: true });
    second.answer(Verdict.RETRY);
    first.answer(Verdict.RETRY);
    const again = await call(2);
    expect([again.turn.follows, ...again.texts.slice(0, 3)]).toEqual([false, 'first', '0', '1']);
    expect(peer.acks).toHaveLength(1);
    again.answer(Verdict.STORED);
    await peer.acked(1 + again.texts.length);
    if (again.texts.length < 701) (await call(3)).answer(Verdict.STORED);
  });

  it('an outage behind security is not held against a batch, which stays whole', async () => {
    const rig = await node({ listen });
    const peer = await dial(rig.port);
    const admit = rig.admit.bind(rig);
    let outages = 4;
    rig.admit = (request) => {
      if (request.bundles.length === 0 || outages-- <= 0) return admit(request);
      throw Object.assign(new Error('timeout'), { name: 'TimeoutError' });
    };
    peer.send(...numbered(20).map((text) => bundle(text)));
    await peer.acked(20);
    expect(rig.requests.map(({ bundles }) => bundles.length)).toEqual([20]);
  });

  it('a refused bundle does not end the session, and a lost payload is asked for again', async () => {
    const rig = await node({ listen });
    const verdicts = [Verdict.REFUSED, Verdict.RESEND, Verdict.STORED];
    rig.verdict = () => verdicts.shift();
    const peer = await dial(rig.port);
    peer.send(Buffer.from('junk'), bundle('lost'), bundle('good'));
    await peer.acked(2);
    expect([peer.acks.map(({ id }) => id), peer.refusals]).toEqual([[0, 2], [{ code: 3, id: 1 }]]);
  });

  it('are admitted when the sender disconnects as soon as it has written them', async () => {
    const rig = await node({ listen });
    const socket = await open(rig.port);
    const segments = numbered(20).map((text, id) => segment(id, bundle(text)));
    socket.write(Buffer.concat([contact(), init('ipn:2.0'), ...segments]), () => socket.destroy());
    expect(textsOf(await rig.received(20))).toEqual(numbered(20));
  });

  it('a full node stops reading instead of locking up, serves others, and resumes by itself', async () => {
    const rig = await node({ listen });
    rig.verdict = (bytes) => (bytes.length > 1000 ? Verdict.FULL : Verdict.STORED);
    const flooder = await dial(rig.port, 'ipn:3.0');
    const flood = numbered(150, 200_000);
    flooder.send(...flood.map((text) => bundle(text)));
    await waitFor('several rounds', () => rig.requests.length >= 20);
    const other = await dial(rig.port);
    other.send(bundle('small'));
    await other.acked(1);
    expect(flooder.acks).toEqual([]);
    expect(flooder.socket.writableLength).toBeGreaterThan(0);
    expect(
      rig
        .links()
        .map(({ detail }) => detail)
        .join(),
    ).toContain('held back');
    rig.verdict = () => Verdict.STORED;
    await flooder.acked(150);
    expect(
      textsOf(rig.admitted)
        .map((text) => parseInt(text))
        .filter((at) => at >= 0)
        .sort((a, b) => a - b),
    ).toEqual(flood.map((_, at) => at));
  });

  it.each(['bp7', 'bp6'])('a large %s payload goes to security by reference', async (format) => {
    const rig = await node({ listen });
    const payload = randomBytes(1_500_000);
    const bytes = bundle(payload, { format });
    const peer = await dial(rig.port);
    peer.send(bytes, bundle('after'));
    await peer.acked(2);
    expect(rig.requests[0].bundles[0].payload.length).toBe(payload.length);
    expect(rig.admitted[0].equals(bytes)).toBe(true);
    expect(payloadIn(rig.admitted[1]).toString()).toBe('after');
  });

  it('the CRC of a large payload is worked out as it passes, whatever the block states', async () => {
    const rig = await node({ listen });
    const [sound, damaged] = [bundle(randomBytes(700_000)), bundle(randomBytes(700_000))];
    damaged[600_000] ^= 1;
    const peer = await dial(rig.port);
    peer.send(sound, damaged);
    await peer.acked(2);
    const [passes, fails] = rig.requests
      .flatMap(({ bundles }) => bundles)
      .map(
        ({ head, tail, payloadCrc }) =>
          () =>
            payloadCrcCheck(head).finish(tail, payloadCrc),
      );
    expect(passes).not.toThrow();
    expect(fails).toThrow('CRC');
  });

  it('payloads of up to 2 MiB are carried to security for as long as it replaces them', async () => {
    const rig = await node({ listen });
    const peer = await dial(rig.port);
    const [sent, carried] = [[], []];
    for (const [length, replaces] of [
      [300_000, true],
      [2_000_000, undefined],
      [2_200_000, true],
      [300_000, false],
      [300_000, false],
    ]) {
      rig.replacesPayloads = replaces;
      sent.push(bundle(randomBytes(length)));
      peer.send(sent.at(-1));
      await peer.acked(sent.length);
      carried.push(rig.requests.at(-1).bundles[0].payload === undefined);
    }
    expect(carried).toEqual([false, true, false, true, false]);
    expect(Buffer.concat(rig.admitted).equals(Buffer.concat(sent))).toBe(true);
  });

  it('unfinished bundles that are to be carried share 24 MiB, and give it back when they break off', async () => {
    const rig = await node({ listen });
    rig.replacesPayloads = true;
    const large = bundle(Buffer.alloc(2_000_000));
    const isCarried = async (peer, bytes = large) => {
      const count = peer.acks.length + 1;
      peer.send(bytes);
      await peer.acked(count);
      return rig.requests.at(-1).bundles[0].payload === undefined;
    };
    const warmedUp = async () => {
      const peer = await dial(rig.port);
      await isCarried(peer, bundle('first'));
      return peer;
    };
    const [peer, slow] = [await warmedUp(), []];
    expect(await isCarried(peer)).toBe(true);
    await waitFor('the payload to go by reference', async () => {
      const more = await Promise.all(Array.from({ length: 13 }, warmedUp));
      for (const { socket } of more) socket.write(segment(1, large).subarray(0, 300_000));
      slow.push(...more);
      // Gives those time to be read.
      await isCarried(peer, bundle('small'));
      return !(await isCarried(peer));
    });
    for (const { socket } of slow) socket.resetAndDestroy();
    await waitFor('the payload to be carried again', () => isCarried(peer));
  });

  it('large junk is recorded from its first bytes, and an oversized bundle is refused', async () => {
    const rig = await node({ listen, links: { maxBundleSize: '1MB' } });
    const peer = await dial(rig.port);
    peer.send(Buffer.alloc(900_000, 0xee), bundle(Buffer.alloc(1_000_000)), bundle('after'));
    await peer.acked(2);
    expect(rig.admitted[0].length).toBeLessThan(100_000);
    expect(peer.refusals).toEqual([{ code: 4, id: 1 }]);
    expect(rig.tally('link.refused', { reason: 'too-large' })).toBe(1);
  });

  it('a bundle that makes security fail is left with its sender after a few tries, and the others pass', async () => {
    const rig = await node({ listen });
    rig.verdict = (bytes) => {
      if (bytes.includes('poison')) throw new Error('it broke');
      return Verdict.STORED;
    };
    const peer = await dial(rig.port);
    peer.send(bundle('before'), bundle('poison'), bundle('after'));
    await peer.acked(2);
    expect([peer.acks.map(({ id }) => id), peer.refusals.map(({ id }) => id)]).toEqual([
      [0, 2],
      [1],
    ]);

    const again = bundle('poison');
    for (const count of [2, 3, 4]) {
      peer.send(again);
      await waitFor('a refusal', () => peer.refusals.length === count);
    }
    const [retransmit, notAcceptable] = [3, 4];
    expect(peer.refusals.slice(1).map(({ code }) => code)).toEqual([
      retransmit,
      retransmit,
      notAcceptable,
    ]);
  });

  it('connections that do nothing make way for a neighbour, and are closed in time', async () => {
    const links = { maxConnections: 3, handshakeTimeout: '2s', idleTimeout: '1s' };
    const rig = await node({ listen, links, peers: [{ id: 'ipn:2.0' }] });
    const mute = await Promise.all([1, 2, 3].map(async () => (await open(rig.port)).resume()));
    const peer = await dial(rig.port);
    peer.send(bundle('through'));
    await peer.acked(1);
    const idler = await dial(rig.port, 'ipn:7.0');
    await idler.gone();
    await waitFor('the mute ones to go', () => mute.every((socket) => socket.destroyed));
    expect([idler.terminations, peer.closed]).toEqual([[1], false]);
  });

  it('a stopping service acknowledges what it has been given before it ends the session', async () => {
    const rig = await node({ listen });
    let release;
    rig.verdict = () => new Promise((resolve) => (release = resolve));
    const peer = await dial(rig.port);
    peer.send(bundle('last'));
    await waitFor('the request', () => release);
    const stopped = rig.replicas[0].stop();
    await waitFor('SESS_TERM', () => peer.terminations.length > 0);
    release(Verdict.STORED);
    await Promise.all([stopped, peer.gone()]);
    expect(peer.acks).toHaveLength(1);
  });

  it('a port that another program has is named with its setting', async () => {
    const first = await node({ listen });
    await expect(node({ listen: [...listen, first.url] })).rejects.toThrow(
      /listen\[1\].*another program/,
    );
  });
});
