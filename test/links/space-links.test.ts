import { randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Verdict } from '@caravan/contracts';
import { decodeSegment, encodeSegment } from '@caravan/ltp';
import { describe, expect, it } from 'vitest';
import { CAPTURES, waitFor } from '../harness/index.js';
import { listen, open } from './peer.js';
import { bundle, numbered, payloadIn, textsOf, useRigs } from './rig.js';

const node = useRigs();
const capture = (file) => readFileSync(join(CAPTURES, file));
const towards = (...urls) => ({ peers: urls.map((url) => ({ id: 'ipn:2.0', url })) });
const receiver = (scheme, settings = {}) =>
  node({ id: 'ipn:2.0', listen: [`${scheme}://127.0.0.1:0`], ...settings });

async function udpSocket() {
  const socket = createSocket('udp4').unref();
  const datagrams = [];
  await once(
    socket.on('message', (datagram) => datagrams.push(datagram)).bind(0, '127.0.0.1'),
    'listening',
  );
  const send = (datagram, port) => socket.send(datagram, port, '127.0.0.1');
  return { socket, datagrams, send, port: socket.address().port };
}

describe.concurrent('every kind of link', () => {
  it.each(['tcpclv3', 'stcp', 'udp', 'ltp'])(
    '%s carries bundles between two nodes',
    async (scheme) => {
      const far = await receiver(scheme);
      const near = await node(towards(far.url));
      const payload = randomBytes(scheme === 'udp' ? 60_000 : 700_000);
      await near.enqueue([...numbered(30).map((text) => bundle(text)), bundle(payload)]);
      const got = await far.received(31);
      expect(textsOf(got.slice(0, 30))).toEqual(numbered(30));
      expect(payloadIn(got[30]).equals(payload)).toBe(true);
      expect(far.requests[0].origin.link).toBe(scheme);
      await near.emptied();
    },
  );

  it("STCP takes ION's recorded stream, and UDP ignores keepalives", async () => {
    const [stcp, udp] = [await receiver('stcp'), await receiver('udp')];
    (await open(stcp.port)).end(capture('ion/streams/tcp-bc-active.stcp'));
    const sender = await udpSocket();
    for (const datagram of [Buffer.alloc(4), bundle('real')]) sender.send(datagram, udp.port);
    expect(await stcp.received(12)).toHaveLength(12);
    expect(textsOf(await udp.received(1))).toEqual(['real']);
  });

  it('a bundle takes the reliable or the best-effort link, as it asks', async () => {
    const [reliable, lossy] = [await listen(), await udpSocket()];
    const rig = await node(towards(reliable.url, `udp://127.0.0.1:${lossy.port}`));
    await waitFor(
      'both links',
      () => rig.links().filter(({ state }) => state === 'up').length === 2,
    );
    await rig.enqueue([bundle('quick')], { bestEffort: true });
    await rig.enqueue([bundle('plain')]);
    await rig.emptied();
    await waitFor('the datagram', () => lossy.datagrams.length > 0);
    expect([textsOf(reliable.bundles), textsOf(lossy.datagrams)]).toEqual([['plain'], ['quick']]);
  });

  it('a bundle that asks for a reliable link is not sent over UDP', async () => {
    const lossy = await udpSocket();
    const rig = await node(towards(`udp://127.0.0.1:${lossy.port}`));
    await rig.enqueue([bundle('precious')], { reliable: true });
    await rig.enqueue([bundle('plain')]);
    await waitFor(
      'one to be left',
      async () => lossy.datagrams.length > 0 && (await rig.held()) === 1,
    );
    expect(textsOf(lossy.datagrams)).toEqual(['plain']);
  });
});

describe.concurrent('LTP', () => {
  it("reports on HDTN's recorded block only once it is stored", async () => {
    const rig = await receiver('ltp');
    rig.verdict = () => Verdict.FULL;
    const sender = await udpSocket();
    const files = [
      '01-cancel-from-sender',
      '03-red-data',
      '04-red-data',
      '05-red-data-checkpoint-end-of-block',
    ];
    sender.send(Buffer.from('junk'), rig.port);
    for (const file of files) sender.send(capture(`hdtn/ltp/${file}.ltp`), rig.port);
    await waitFor('three attempts', () => rig.requests.length >= 3);
    expect(sender.datagrams).toEqual([capture('hdtn/ltp/02-cancel-ack.ltp')]);
    rig.verdict = () => Verdict.STORED;
    const report = decodeSegment(await waitFor('the report', () => sender.datagrams[1]));
    expect(report).toMatchObject({ type: 'report', claims: [{ start: 0, end: 2697 }] });
    expect(rig.requests[0].origin.neighbour).toBe('ipn:1.0');
  });

  it('takes every bundle of a block that holds several', async () => {
    const rig = await receiver('ltp');
    const data = Buffer.concat([bundle('a'), bundle('b', { format: 'bp6' }), bundle('c')]);
    const ends = {
      red: true,
      endOfRed: true,
      endOfBlock: true,
      checkpoint: { serial: 1, report: 0 },
    };
    const segment = {
      type: 'data',
      originator: 1,
      session: 1,
      clientService: 1,
      offset: 0,
      data,
      ...ends,
    };
    (await udpSocket()).send(encodeSegment(segment), rig.port);
    expect(textsOf(await rig.received(3))).toEqual(['a', 'b', 'c']);
  });

  it('a session whose reports are lost times out, and its bundle is sent again', async () => {
    const deaf = await udpSocket();
    const links = { ltp: { margin: '50ms', retries: 1 } };
    const rig = await node({ ...towards(`ltp://127.0.0.1:${deaf.port}`), links });
    await rig.enqueue([bundle('again')]);
    const of = (type) => deaf.datagrams.map(decodeSegment).filter((each) => each.type === type);
    await waitFor(
      'a second session',
      () => new Set(of('data').map(({ session }) => session)).size > 1,
    );
    expect(of('cancel')[0]).toMatchObject({ by: 'sender', reason: 'retransmission-limit' });
    expect(await rig.held()).toBe(1);
  });

  it('sends a best-effort bundle green', async () => {
    const deaf = await udpSocket();
    const rig = await node(towards(`ltp://127.0.0.1:${deaf.port}`));
    await rig.enqueue([bundle('quick')], { bestEffort: true });
    await rig.emptied();
    expect(decodeSegment(await waitFor('it', () => deaf.datagrams[0]))).toMatchObject({
      red: false,
      endOfBlock: true,
    });
  });

  it('says which setting lacks an engine number', async () => {
    const peers = [{ id: 'dtn://probe', url: 'ltp://127.0.0.1:1113' }];
    await expect(node({ peers })).rejects.toThrow(/peers\[0\]\.url.*engine/);
  });
});
