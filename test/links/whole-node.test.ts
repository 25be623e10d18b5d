// One node under `caravan up`, with two replicas of every service, between scripted neighbours.
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { decodeBundle, encodeToBytes, fragmentAt } from '@caravan/bundle';
import { findProgram } from '@caravan/platform';
import { beforeAll, expect, it } from 'vitest';
import { startNode, tempDir, tempFile, waitFor } from '../harness/index.js';
import { dial, listen } from './peer.js';
import { bundle, textsOf } from './rig.js';

const tshark = findProgram('tshark');
if (!tshark) console.warn('tshark is not installed: our traffic is not dissected');

/** Passes connections on to a port, and keeps what crosses the first. */
async function recorder(port) {
  const chunks = [];
  let calls = 0;
  const server = createServer((near) => {
    const far = connect({ host: '127.0.0.1', port });
    const first = calls++ === 0;
    for (const [from, to, direction] of [
      [near, far, 'O'],
      [far, near, 'I'],
    ]) {
      from
        .unref()
        .on('error', () => to.destroy())
        .pipe(to);
      if (first) from.on('data', (bytes) => chunks.push({ direction, bytes }));
    }
  }).unref();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return { chunks, port: server.address().port };
}

/** What tshark makes of a connection: the values of each field, in order. */
function dissect(chunks, fields) {
  const [dump, capture] = ['dump.txt', 'traffic.pcapng'].map((name) => join(tempDir(), name));
  const packets = chunks.flatMap(({ direction, bytes }) =>
    bytes
      .toString('hex')
      .match(/.{1,60000}/g)
      .map((hex) => `${direction}\n000000 ${hex.replace(/../g, '$& ')}\n`),
  );
  writeFileSync(dump, packets.join(''));
  execFileSync(findProgram('text2pcap'), ['-q', '-D', '-T', '4556,40000', dump, capture], {
    stdio: 'pipe',
  });
  const args = ['-n', '-r', capture, '-T', 'json', ...fields.flatMap((field) => ['-e', field])];
  const frames = JSON.parse(execFileSync(tshark, args, { stdio: 'pipe' }).toString());
  return fields.map((field) => frames.flatMap(({ _source }) => _source.layers[field] ?? []));
}

const POLICY = `
hops: [{ require: nothing, add: nothing }]
protect:
  - { when: { destination: ipn:2.2 }, sign: { blocks: [primary, payload], wrapKey: true } }
  - { when: { destination: ipn:2.3 }, sign: true, encrypt: { wrapKey: true, crc: crc16 } }
`;

let node, sink, outward;
beforeAll(async () => {
  sink = await listen({ segmentMru: 20_000 });
  outward = await recorder(Number(new URL(sink.url).port));
  const key = tempFile(randomBytes(32).toString('hex'));
  const policy = tempFile(POLICY, 'policy.yaml');
  const peers = [{ id: 'ipn:2.0', url: `tcpcl://127.0.0.1:${outward.port}`, key }];
  node = await startNode({ settings: { id: 'ipn:5.0', replicas: 2, peers, policy } });
});

it.skipIf(!tshark)(
  'tshark dissects our bp7 and TCPCLv4 traffic, with BIBs, BCBs and reports, and finds no malformed field',
  async () => {
    const inward = await recorder(Number(new URL(node.url).port));
    const source = await dial(inward.port, 'ipn:1.0');
    // tshark stops reading a report on a fragment before its offset, so another bundle asks for one.
    const reporting = { reportTo: 'ipn:2.4', handling: { reports: ['received'] } };
    source.send(
      bundle('relayed', { hopLimit: 9, ...reporting }),
      bundle('clockless', { createdAtMs: undefined }),
      bundle('signed', { destination: 'ipn:2.2' }),
      bundle('signed and encrypted', { destination: 'ipn:2.3' }),
      encodeToBytes(fragmentAt(decodeBundle(bundle('a part')), 2, 3)),
    );
    await source.acked(5);
    const sent = await node.cli(['send', '--to', 'ipn:2.1', '--report', 'delivered'], {
      input: randomBytes(50_000),
    });
    expect(sent.status, sent.stderr).toBe(0);
    await sink.received(7);

    const complaints = ['_ws.malformed', '_ws.expert.message', '_ws.expert.severity'];
    const fields = ['tcpcl.v4.mhdr.type', 'bpv7.primary.dst_uri', 'bpv7.crc_status', ...complaints];
    const inner = ['bpsec.asb.ctxid', 'bpv7.admin_rec.type_code'];
    const [types, destinations, crcs, malformed, messages, severities, contexts, records] = dissect(
      outward.chunks,
      [...fields, ...inner],
    );
    expect(new Set(types.map(Number))).toEqual(new Set([7, 1, 2]));
    expect(destinations.sort()).toEqual([1, 1, 1, 1, 2, 3, 4].map((service) => `ipn:2.${service}`));
    // Two BIBs in the clear, and a BCB each for a payload and for its BIB.
    expect([contexts.sort(), records]).toEqual([['1', '1', '2', '2'], ['1']]);
    expect(new Set(crcs)).toEqual(new Set(['1']));
    expect(malformed).toEqual([]);
    const WARNING = 0x600000;
    const warnings = messages.filter((_, at) => Number(severities[at]) >= WARNING);
    // It says these of any payload that it has no dissector for, and of any segment before the last.
    const harmless = ['Unknown type code', 'Last XFER_SEGMENT is missing END flag'];
    expect(warnings.filter((warning) => !harmless.includes(warning))).toEqual([]);
    expect(
      dissect(inward.chunks, fields)
        .slice(1, 4)
        .map(({ length }) => length > 0),
    ).toEqual([true, true, false]);
  },
);

it('when the replica that owns a link is paused another takes it, and it stays with one', async () => {
  const live = () => sink.sessions.filter(({ closed }) => !closed);
  const send = (text) => node.cli(['send', '--to', 'ipn:2.1'], { input: text });
  const { pid } = await waitFor('the owner', () =>
    node.logs().find(({ msg, url }) => msg === 'link up' && url.endsWith(`:${outward.port}`)),
  );
  // An earlier bundle that the owner has yet to settle would rightly be sent again.
  await waitFor('an empty queue', async () => {
    const held = await node.cli(['bundles', 'list', '--to', 'ipn:2.*', '--json']);
    return held.status === 0 && held.stdout === '';
  });
  const resume = node.pauseService('cla', node.pidOf('cla', 0) === pid ? 0 : 1);
  const before = sink.bundles.length;
  await send('while paused');
  await waitFor('the other replica', () => sink.sessions[1]?.bundles.length > 0);
  resume();
  await waitFor('the old owner to let go', () => live().length === 1);
  await send('after');
  await waitFor('the second bundle', () => live()[0].bundles.length > 1);
  expect(textsOf(live()[0].bundles)).toEqual(['while paused', 'after']);
  expect(sink.bundles.length - before).toBeLessThanOrEqual(3);
});
