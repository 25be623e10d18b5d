import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect } from 'node:tls';
import { createAuthority, issueCertificate } from '@caravan/keys';
import { beforeAll, describe, expect, it } from 'vitest';
import { tempDir, waitFor } from '../harness/index.js';
import { contact, dial, listen, open, Peer } from './peer.js';
import { bundle, useRigs } from './rig.js';

const node = useRigs();
const ANY_PORT = ['tcpcl://127.0.0.1:0'];
let authority;
beforeAll(async () => void (authority = await createAuthority('lab')));

const identity = (endpoints, issuer = authority) =>
  issueCertificate(issuer, { commonName: 'node', hosts: [], days: 1, endpoints });

async function linksOf(id) {
  const folder = tempDir();
  const files = { ...(await identity([id])), ca: authority.cert };
  for (const name of ['cert', 'key', 'ca']) writeFileSync(join(folder, name), files[name]);
  return { tls: { cert: join(folder, 'cert'), key: join(folder, 'key'), ca: join(folder, 'ca') } };
}

const receiver = async () =>
  node({ id: 'ipn:2.0', listen: ANY_PORT, links: await linksOf('ipn:2.0') });

async function dialTls(port, id, options) {
  const socket = await open(port);
  socket.write(contact(1));
  await once(socket, 'data');
  const secure = connect({
    socket,
    ca: authority.cert,
    checkServerIdentity: () => undefined,
    ...options,
  });
  const peer = new Peer(secure, id, { greeted: true });
  peer.send(bundle('hello'));
  return peer;
}

describe.concurrent('TCPCL with TLS', () => {
  it('proves each node to the other, and security is told so', async () => {
    const far = await receiver();
    const near = await node({
      peers: [{ id: 'ipn:2.0', url: far.url }],
      links: await linksOf('ipn:1.0'),
    });
    await near.enqueue([bundle(Buffer.alloc(600_000))]);
    await near.emptied();
    expect(far.requests[0].origin).toMatchObject({ neighbour: 'ipn:1.0', proven: true });
    expect(near.sealRequests[0].proven).toBe(true);
  });

  it('admits a client only with TLS 1.3 and a trusted certificate for the ID that it claims', async () => {
    const rig = await receiver();
    const own = await identity(['ipn:1.0']);
    const refused = [
      await dial(rig.port, 'ipn:1.0'),
      await dialTls(rig.port, 'ipn:1.0', {}),
      await dialTls(rig.port, 'ipn:1.0', { ...own, maxVersion: 'TLSv1.2' }),
      await dialTls(
        rig.port,
        'ipn:1.0',
        await identity(['ipn:1.0'], await createAuthority('other')),
      ),
      await dialTls(rig.port, 'ipn:1.0', await identity(['ipn:1.5'])),
      await dialTls(rig.port, 'ipn:3.0', own),
    ];
    await Promise.all(refused.map((peer) => peer.gone()));
    expect(rig.requests).toEqual([]);
    expect([refused[0].terminations, refused[5].terminations]).toEqual([[4], [4]]);
    await (await dialTls(rig.port, 'ipn:1.0', own)).acked(1);
  });

  it('sends nothing to another node at the address, nor to one without TLS', async () => {
    const [far, plain] = [await receiver(), await listen({ id: 'ipn:4.0' })];
    const peers = [
      { id: 'ipn:3.0', url: far.url },
      { id: 'ipn:4.0', url: plain.url },
    ];
    const near = await node({ peers, links: await linksOf('ipn:1.0') });
    await near.enqueue(
      ['ipn:3.1', 'ipn:4.1'].map((destination) => bundle('secret', { destination })),
    );
    const details = () =>
      near
        .links()
        .map(({ detail }) => detail)
        .join();
    await waitFor(
      'both refusals',
      () => details().includes('not ipn:3.0') && details().includes('offer TLS'),
    );
    expect([far.requests, plain.bundles, await near.held()]).toEqual([[], [], 2]);
  });

  it('where TLS is only preferred, a neighbour without it is merely claimed', async () => {
    const rig = await node({
      listen: [`${ANY_PORT[0]}?tls=prefer`],
      links: await linksOf('ipn:1.0'),
    });
    (await dial(rig.port)).send(bundle('plain'));
    await rig.received(1);
    expect(rig.requests[0].origin).toMatchObject({ neighbour: 'ipn:2.0', proven: false });
  });

  it('a missing file is named with its setting', async () => {
    const { tls } = await linksOf('ipn:1.0');
    const links = { tls: { ...tls, key: `${tls.key}.absent` } };
    await expect(node({ listen: ANY_PORT, links })).rejects.toThrow(/links\.tls\.key/);
  });

  it("a certificate that is another node's is named at the start", async () => {
    const links = await linksOf('ipn:8.0');
    await expect(node({ listen: ANY_PORT, links })).rejects.toThrow(/links\.tls\.cert.*ipn:1\.0/);
  });

  it('reads its files as Windows saves them', async () => {
    const links = await linksOf('ipn:2.0');
    for (const file of Object.values(links.tls)) {
      writeFileSync(
        file,
        `\ufeff${readFileSync(file, 'utf8').replaceAll('\n', '\r\n')}`,
        'utf16le',
      );
    }
    const rig = await node({ id: 'ipn:2.0', listen: ANY_PORT, links });
    await (await dialTls(rig.port, 'ipn:1.0', await identity(['ipn:1.0']))).acked(1);
    expect(rig.requests[0].origin.proven).toBe(true);
  });
});
