// Whole nodes under `caravan up`, with their keys in SoftHSM.
import { createHmac, randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { decodeBundle, withPrimary } from '@caravan/bundle';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { CAPTURES, freePort, startNode, tempDir, waitFor } from '../harness/index.js';
import { ibrKeys, newBundle, nodeWith, secretBetween, secretOf, textOf, wireOf } from './rig.js';
import { dialAs, listenAs } from './tcpcl-peer.js';

const [ALPHA, BRAVO, RELAY, FAR] = ['dtn://alpha', 'dtn://bravo', 'dtn://relay', 'dtn://far'];
const BAB_BUNDLE = join(CAPTURES, 'ibr-dtn/bundles/bab.bundle');
const alphaKey = secretOf(ibrKeys, 'hmac');
const bravoKey = secretBetween(RELAY, BRAVO);
const folder = tempDir();

function fileOf(name, content) {
  writeFileSync(join(folder, name), content);
  return join(folder, name);
}

const jwk = (name, key) =>
  fileOf(name, JSON.stringify({ kty: 'oct', k: Buffer.from(key).toString('base64url') }));

let relay, far, alpha, bravo;

beforeAll(async () => {
  bravo = await listenAs(BRAVO);
  const [relayUrl, farUrl] = [
    `tcpcl://127.0.0.1:${await freePort('tcp')}`,
    `tcpcl://127.0.0.1:${await freePort('tcp')}`,
  ];
  const shared = fileOf('far.key', randomBytes(32).toString('hex'));
  [relay, far] = await Promise.all([
    startNode({
      args: [
        ...[
          '--id',
          RELAY,
          '--listen',
          relayUrl,
          '--peer-key',
          `${ALPHA}=${jwk('alpha.jwk', alphaKey)}`,
        ],
        ...[
          '--peer',
          `${BRAVO}=${bravo.url}`,
          '--peer-key',
          `${BRAVO}=${jwk('bravo.jwk', bravoKey)}`,
        ],
        ...['--peer', `${FAR}=${farUrl}`, '--peer-key', `${FAR}=${shared}`],
      ],
    }),
    startNode({
      args: [
        '--id',
        FAR,
        '--listen',
        farUrl,
        '--peer',
        `${RELAY}=${relayUrl}`,
        '--peer-key',
        `${RELAY}=${shared}`,
      ],
    }),
  ]);
  alpha = await dialAs(ALPHA, relay.url);
}, 240_000);

afterAll(async () => {
  alpha?.close();
  bravo?.close();
  await Promise.all([relay?.stop(), far?.stop()]);
});

const forwarded = async () => (
  await waitFor('a forwarded bundle', () => bravo.bundles.length > 0),
  bravo.bundles.shift()
);
const refusal = (reason) =>
  waitFor(reason, () => relay.logs().some((line) => JSON.stringify(line).includes(reason)));

test("with only --peer and --peer-key, IBR-DTN's bundle leaves under the next hop's key, and a forged or bare one is dropped", async () => {
  const genuine = readFileSync(BAB_BUNDLE);
  const forgery = Buffer.from(genuine);
  forgery[genuine.indexOf(textOf(decodeBundle(genuine)))] ^= 1;
  alpha.send(forgery);
  alpha.send(readFileSync(join(CAPTURES, 'ibr-dtn/bundles/plain-dtn.bundle')));
  alpha.send(genuine);
  const sent = await forwarded();
  // The strict canonical form is the bundle less the BAB's result: an item of 2 + 20 bytes.
  expect(sent.subarray(-20)).toEqual(
    createHmac('sha1', bravoKey).update(sent.subarray(0, -22)).digest(),
  );
  expect(textOf(decodeBundle(sent))).toBe(textOf(decodeBundle(genuine)));
  await Promise.all([refusal('bab-invalid'), refusal('bab-missing')]);
  expect(bravo.bundles).toEqual([]);
});

test('security failures are in the audit log', async () => {
  await waitFor('the audit record', async () =>
    /bab-invalid/.test((await relay.cli(['audit', '--json'])).stdout),
  );
});

test('two nodes with only --peer and --peer-key exchange bp7 in both directions', async () => {
  const exchange = async (from, to, endpoint, input) => {
    expect((await from.cli(['send', '--to', endpoint], { input })).status).toBe(0);
    expect((await to.cli(['recv', endpoint, '--count', '1'])).bytes.equals(input)).toBe(true);
  };
  await Promise.all([
    exchange(relay, far, `${FAR}/in`, randomBytes(600_000)),
    exchange(far, relay, `${RELAY}/in`, randomBytes(100)),
  ]);
});

test('a node always sends a primary CRC, is strict about it by default, and can be made lenient per peer', async () => {
  expect((await relay.cli(['send', '--to', `${BRAVO}/in`], { input: 'own' })).status).toBe(0);
  expect(decodeBundle(await forwarded()).primary.crcType).toBe('crc16');

  const bare = withPrimary(newBundle('bp7', `${ALPHA}/out`, `${BRAVO}/in`, 'no crc'), {
    crcType: 'none',
  });
  const wire = wireOf(
    await nodeWith(ALPHA, { secrets: { [RELAY]: alphaKey } }).sealed(bare, RELAY),
  );
  alpha.send(wire);
  await refusal('primary-crc-missing');

  const lenient = fileOf(
    'lenient.yaml',
    `hops: [{ when: { neighbour: "${ALPHA}" }, tolerate: [primary-crc-missing] }]`,
  );
  expect((await relay.cli(['policy', 'apply', lenient])).status).toBe(0);
  alpha.send(wire);
  expect(textOf(decodeBundle(await forwarded()))).toBe('no crc');
});

test('policy apply refuses a key that the token lacks, and policy explain uses the keys that it has', async () => {
  const [applied, explained] = await Promise.all([
    relay.cli(['policy', 'apply', fileOf('typo.yaml', 'hops:\n  - key: nonesuch\n')]),
    relay.cli(['policy', 'explain', BAB_BUNDLE, '--from', ALPHA, '--json']),
  ]);
  expect(applied).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/typo.yaml:2: error: .*"nonesuch"/),
  });
  expect(JSON.parse(explained.stdout)).toMatchObject({
    result: 'forwarded',
    steps: [`verify and remove the BAB of ${ALPHA}`, `add a BAB for ${BRAVO}`],
  });
});
