import { randomBytes } from 'node:crypto';
import { decodeBundle, locatePayload } from '@caravan/bundle';
import { describe, expect, it } from 'vitest';
import { waitFor } from '../harness/index.js';
import { dial, listen, segment } from './peer.js';
import { bundle, payloadIn, useRigs } from './rig.js';

const node = useRigs();
const payload = randomBytes(50_000);

/** Sends a bundle to a peer that acknowledges 20,000 bytes and hangs up. Gives what comes next. */
async function resent(query, resumable) {
  const sink = await listen({ segmentMru: 10_000 });
  sink.respond = ({ length }, session) => {
    if (sink.sessions.length > 1 || length <= 20_000) return 'ack';
    session.socket.end();
    return 'ignore';
  };
  const rig = await node({ peers: [{ id: 'ipn:2.0', url: sink.url + query }] });
  rig.seal = (bytes) => ({ parts: [bytes], resumable });
  await rig.enqueue([bundle(payload)]);
  const [bytes] = await sink.received(1);
  return { bytes, firstOffset: locatePayload(rig.sealRequests[0].bundles[0].head).offset };
}

async function halfSent(query) {
  const rig = await node({ listen: [`tcpcl://127.0.0.1:0${query}`] });
  const peer = await dial(rig.port);
  const start = bundle(payload).subarray(0, 20_000);
  peer.socket.write(segment(0, start, 2));
  await peer.acked(1);
  return { rig, peer, start };
}

describe.concurrent('reactive fragmentation', () => {
  it('the sender goes on from the last acknowledged byte', async () => {
    const { bytes, firstOffset } = await resent('?reactive=true', true);
    const offset = 20_000 - firstOffset;
    expect(decodeBundle(bytes).primary.fragment).toEqual({ offset, totalLength: payload.length });
    expect(payloadIn(bytes).equals(payload.subarray(offset))).toBe(true);
  });

  it.each([
    ['the link does not enable it', '', true],
    ['policy does not allow it', '?reactive=true', false],
  ])('the sender starts again where %s', async (_, query, resumable) => {
    expect(payloadIn((await resent(query, resumable)).bytes).equals(payload)).toBe(true);
  });

  it('the receiver hands on what it had of a broken transfer', async () => {
    const { rig, peer, start } = await halfSent('?reactive=true');
    peer.socket.destroy();
    expect((await rig.received(1))[0].equals(start)).toBe(true);
    expect(rig.requests[0].truncated).toBe(true);
  });

  it('what the receiver has acknowledged survives its crash', async () => {
    const { rig, start } = await halfSent('?reactive=true');
    await rig.replicas[0].context.bus.connection.close();
    const state = await (await rig.start()).context.state();
    expect((await rig.received(1))[0].equals(start)).toBe(true);
    await waitFor('its record to go', async () => {
      for await (const key of await state.keys()) if (key.startsWith('prefix.')) return false;
      return true;
    });
  });

  it('a receiver that does not enable it drops the part', async () => {
    const { rig, peer } = await halfSent('');
    peer.socket.destroy();
    await waitFor('the session to end', () => rig.links().length === 1);
    expect(rig.requests).toEqual([]);
  });
});
