import { randomBytes } from 'node:crypto';
import { CaravanClient, operatorApi } from '@caravan/client';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { freePort, startNode, tempFile, waitFor } from '../harness/index.js';
import { dial, framed, stcpSink } from './stcp.js';

const BUNDLES = 1000;
const LOSS_PERCENT = 30;

/** One direction of a link that loses whole bundles and signals. */
async function lossyLink(to, seed) {
  const dice = fc.sample(fc.noBias(fc.nat(99)), { seed, numRuns: 5000 });
  const link = { offered: 0, lost: 0 };
  let onward;
  const sink = await stcpSink((bundle) => {
    if (dice[link.offered++ % dice.length] < LOSS_PERCENT) link.lost++;
    else (onward ??= dial(to)).write(framed(bundle));
  });
  onTestFinished(() => (sink.close(), void onward?.destroy()));
  return Object.assign(link, { url: sink.url });
}

const secret = () =>
  tempFile(JSON.stringify({ kty: 'oct', k: randomBytes(32).toString('base64url') }), 'secret.jwk');

test('over links that lose 30%, each custody bundle reaches an at-most-once registration exactly once', async () => {
  const urls = await Promise.all(
    [1, 2, 3].map(async () => `stcp://127.0.0.1:${await freePort('tcp')}`),
  );
  const links = await Promise.all([1, 0, 2, 1].map((to, seed) => lossyLink(urls[to], seed)));
  const [first, second] = [secret(), secret()];
  const peers = [
    [{ id: 'ipn:2.0', url: links[0].url, key: first }],
    [
      { id: 'ipn:1.0', url: links[1].url, key: first },
      { id: 'ipn:3.0', url: links[2].url, key: second },
    ],
    [{ id: 'ipn:2.0', url: links[3].url, key: second }],
  ];
  const nodes = await Promise.all(
    peers.map((neighbours, at) =>
      startNode({
        settings: {
          id: `ipn:${at + 1}.0`,
          listen: [urls[at]],
          peers: neighbours,
          routes: at === 0 ? [{ to: 'ipn:3.*', via: 'ipn:2.0' }] : [],
          custody: { timeout: '400ms' },
          logLevel: 'error',
        },
      }),
    ),
  );
  const clients = nodes.map((node) => new CaravanClient(node.access));
  const [sender, , receiver] = clients;
  onTestFinished(() => clients.forEach((client) => client.close()));

  const stop = new AbortController();
  const subscription = await receiver.subscribe({
    endpoint: 'ipn:3.1',
    atMostOnce: true,
    signal: stop.signal,
  });
  const received = [];
  const receiving = (async () => {
    for await (const delivery of subscription) {
      received.push(Number(await delivery.bytes()));
      delivery.acknowledge().catch(() => undefined);
    }
  })();
  const numbers = Array.from({ length: BUNDLES }, (_, number) => number);
  await Promise.all(
    numbers.map((number) =>
      sender.send({ destination: 'ipn:3.1', format: 'bp6', custody: true }, `${number}`),
    ),
  );

  await waitFor('every bundle', () => received.length >= BUNDLES, 100_000);
  const operators = clients.map(({ connection }) => operatorApi(connection));
  for (const operator of operators) {
    await waitFor(
      'an empty store',
      async () => (await operator.listBundles({})).bundles.length === 0,
      100_000,
    );
  }
  stop.abort();
  await receiving;
  expect(received.sort((a, b) => a - b)).toEqual(numbers);
  for (const { lost, offered } of links) expect(lost / offered).toBeGreaterThan(0.25);
  // The client hides repeats too, so ask the node how many it handed over.
  const events = await receiver.trace({ kinds: ['delivered'], limit: 2000 });
  expect(events).toHaveLength(BUNDLES);
}, 240_000);
