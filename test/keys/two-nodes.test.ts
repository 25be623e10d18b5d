import { readFileSync, renameSync, statSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { CaravanClient, keysApi, operatorApi } from '@caravan/client';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { caravan, freePort, startNode, tempDir, tempFile, waitFor } from '../harness/index.js';

const POLICY = `
protect:
  - when: { origin: local, destination: ipn:2.1 }
    sign: true
    encrypt: true
accept:
  - when: { destination: ipn:2.1 }
    signed: true
    encrypted: true
`;

const folder = tempDir();
const received = [];
let alpha, bravo, sender, receiver, link, subscription;
let sent = 0;

/** A TCP relay that can be cut, as the link between the two. */
async function cuttableLink(url) {
  const sockets = new Set();
  const control = {
    isUp: true,
    port: await freePort('tcp'),
    cut() {
      control.isUp = false;
      for (const socket of sockets) socket.destroy();
    },
    close: () => (control.cut(), server.close()),
  };
  const server = createServer((near) => {
    if (!control.isUp) return void near.destroy();
    const far = connect(Number(new URL(url).port), '127.0.0.1');
    for (const [one, other] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(one.on('error', () => {}).on('close', () => other.destroy()));
      one.pipe(other);
    }
  }).listen(control.port, '127.0.0.1');
  return control;
}

async function keys(node, ...args) {
  const { status, stdout, stderr } = await node.cli(['keys', ...args]);
  if (status !== 0) throw new Error(`exit ${status}: ${stderr}`);
  return stdout;
}

/** Every tenth bundle is bp6, under BAB, PIB and PCB. The others are bp7, under BIB and BCB. */
function send(count) {
  const one = (number) =>
    sender.send(
      { destination: 'ipn:2.1', format: number % 10 ? 'bp7' : 'bp6' },
      `bundle ${number}`,
    );
  return Promise.all(Array.from({ length: count }, () => one(sent++)));
}

async function underLoad(work) {
  let isDone = false;
  const load = (async () => {
    while (!isDone) await send(10).then(() => new Promise((next) => setTimeout(next, 50)));
  })();
  await work().finally(() => (isDone = true));
  await load;
}

async function expectAllDelivered() {
  await waitFor('every bundle', () => new Set(received).size >= sent, 100_000);
  expect(new Set(received)).toEqual(
    new Set(Array.from({ length: sent }, (_, at) => `bundle ${at}`)),
  );
}

const audit = async (client, kind) =>
  (await operatorApi(client.connection).readAudit({ kinds: [kind] })).records;

beforeAll(async () => {
  const port = await freePort('tcp');
  link = await cuttableLink(`tcpcl://127.0.0.1:${port}`);
  const common = { policy: tempFile(POLICY, 'policy.yaml'), links: { maxRedialDelay: '500ms' } };
  [alpha, bravo] = await Promise.all(
    [
      { id: 'ipn:1.0', peers: [{ id: 'ipn:2.0', url: `tcpcl://127.0.0.1:${link.port}` }] },
      { id: 'ipn:2.0', peers: [{ id: 'ipn:1.0' }], listen: [`tcpcl://127.0.0.1:${port}`] },
    ].map((settings) => startNode({ settings: { ...common, ...settings, logLevel: 'debug' } })),
  );
  [sender, receiver] = [alpha, bravo].map((node) => new CaravanClient(node.access));
  subscription = await receiver.subscribe({ endpoint: 'ipn:2.1' });
  void (async () => {
    for await (const delivery of subscription) {
      const isSecured = delivery.encrypted && delivery.signers.includes('ipn:1.0');
      received.push(isSecured ? String(await delivery.bytes()) : 'unsecured');
      delivery.acknowledge().catch(() => {});
    }
  })().catch(() => {});
});

afterAll(async () => {
  for (const client of [sender, receiver]) client.connection.close();
  link.close();
  await Promise.all([alpha.kill(), bravo.kill()]);
});

test('the documented commands create, exchange and list keys, with no restart', async () => {
  const keyPackage = join(folder, 'first.keys');
  await Promise.all([
    keys(alpha, 'generate', 'signing', '--purpose', 'sign'),
    keys(bravo, 'generate', 'decryption', '--purpose', 'encrypt'),
  ]);
  await keys(alpha, 'pair', '--card', bravo.data, '--out', keyPackage);
  await keys(bravo, 'accept', keyPackage, '--card', join(alpha.data, 'card.jws'));
  expect(statSync(keyPackage).mode & 0o777).toBe(0o600);
  expect(await keys(bravo, 'list')).toMatch(
    /ipn:1\.0\/mac@1 +512-bit secret +ipn:1\.0 +mac +active/,
  );
  await send(10);
  await expectAllDelivered();
});

test('keys are rotated under load with delayed bundles in flight, and none is lost or refused', async () => {
  const keyPackage = join(folder, 'second.keys');
  await underLoad(async () => {
    // The receiver changes first, while the sender goes on under the old keys.
    await keysApi(receiver.connection).rotateKey({ name: 'decryption' });
    await keys(bravo, 'pair', 'ipn:1.0', '--at', 'now', '--out', keyPackage);
    link.cut();
    await send(200);
    await keys(alpha, 'accept', keyPackage);
    await send(100);
    await expect(keys(alpha, 'destroy', 'ipn:2.0/mac@1')).rejects.toThrow(
      /exit 1: .* \d+ stored bundles may need ipn:2\.0\/mac@1; --force/,
    );
    link.isUp = true;
  });
  await expectAllDelivered();
  expect(await audit(receiver, 'security-failure')).toEqual([]);

  // Only the new keys are left, so what arrives now was sent under them.
  for (const key of ['ipn:1.0/mac@1', 'ipn:1.0/encrypt@1', 'decryption@1']) {
    await keysApi(receiver.connection).revokeKey({ key });
  }
  await send(10);
  await expectAllDelivered();
});

test("bundles wait while the receiver's token is away, and none is refused", async () => {
  const objects = join(bravo.data, 'token/objects');
  const alarms = async () => (await operatorApi(receiver.connection).getStatus()).alarms;
  renameSync(objects, `${objects}.away`);
  await waitFor('the alarm', async () =>
    (await alarms()).some(({ name }) => name === 'token-away'),
  );
  const before = received.length;
  await send(10);
  await expect(operatorApi(receiver.connection).getStatus()).resolves.toBeDefined();
  expect(received).toHaveLength(before);
  renameSync(`${objects}.away`, objects);
  await expectAllDelivered();
  expect(await audit(receiver, 'security-failure')).toEqual([]);
});

test('a key package travels as a bundle', async () => {
  await keys(alpha, 'pair', 'ipn:2.0', '--send', '--at', '+1d');
  const { keys: added } = JSON.parse(await keys(bravo, 'accept', '--receive', '--json'));
  expect(added).toContainEqual(expect.objectContaining({ id: 'ipn:1.0/mac@3', state: 'pending' }));
});

test('a viewer may list keys and not change them, and each change is audited by name', async () => {
  const credentials = join(folder, 'viewer');
  await alpha.cli(['access', 'issue', 'vera', '--role', 'viewer', '--out', credentials]);
  const viewer = new CaravanClient({ address: alpha.access.address, credentials });
  expect((await keysApi(viewer.connection).listKeys()).keys.length).toBeGreaterThan(0);
  await expect(keysApi(viewer.connection).revokeKey({ key: 'signing' })).rejects.toThrow(
    'operator role',
  );
  viewer.connection.close();
  const generated = { action: 'generate', actor: 'operator', subject: 'signing@1' };
  expect(await audit(sender, 'key')).toContainEqual(expect.objectContaining(generated));
});

test('no key, PIN or plaintext is in a log, an error or the audit log', async () => {
  const secret = 'c2VjcmV0LXRoYXQtbXVzdC1ub3QtbGVhaw';
  const importing = [
    'keys',
    'import',
    '-',
    '--owner',
    'ipn:9.0',
    '--purpose',
    'mac',
    '--data',
    alpha.data,
  ];
  const good = await caravan(importing, { input: `{"kty":"oct","k":"${secret}"}` });
  const broken = await caravan(importing, { input: `{"kty":"oct","k":${secret}}` });
  expect([good.status, broken.status]).toEqual([0, 2]);
  const records = JSON.stringify(await audit(sender, 'key'));
  const seen = [alpha.up.stderr, bravo.up.stderr, good.stdout, broken.stderr, records].join();
  const pin = readFileSync(join(alpha.data, 'token/pin'), 'utf8').trim();
  for (const text of [secret.slice(0, 8), 'secret-that', pin, 'bundle 1'])
    expect(seen).not.toContain(text);
});
