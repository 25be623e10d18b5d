import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { pipeline } from 'node:stream';
import { CaravanClient } from '@caravan/client';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { caravan, CliProcess, startNode, tempDir, waitFor } from '../harness/index.js';

let node;
let client;
beforeAll(async () => {
  node = await startNode({ args: ['--insecure'], settings: { aliases: ['dtn://one'] } });
  client = new CaravanClient(node.access);
});
afterAll(async () => {
  client.close();
  await node.stop();
});

const jsonLines = ({ stdout }) =>
  stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));

describe.concurrent('send and recv', () => {
  test('a file arrives intact, and --out names a file with --count 1', async () => {
    const [input, output] = [join(tempDir(), 'in'), join(tempDir(), 'out')];
    writeFileSync(input, randomBytes(1_500_000));
    const [sent, received] = await Promise.all([
      node.cli(['send', '--to', 'ipn:1.1', '--format', 'bp6', '--wait', input]),
      node.cli(['recv', 'ipn:1.1', '--count', '1', '--out', output, '--json']),
    ]);
    expect([sent.status, received.status]).toEqual([0, 0]);
    expect(readFileSync(output).equals(readFileSync(input))).toBe(true);
    expect(jsonLines(received)).toMatchObject([
      { id: sent.stdout.trim(), format: 'bp6', signers: [], encrypted: false, file: output },
    ]);
  });

  test('standard input goes to standard output byte for byte', async () => {
    const input = randomBytes(1000);
    await node.cli(['send', '--to', 'ipn:1.2'], { input });
    const { status, bytes } = await node.cli(['recv', 'ipn:1.2', '--poll']);
    expect([status, bytes.equals(input)]).toEqual([0, true]);
  });

  test('recv does not acknowledge what it could not write', async () => {
    await client.send({ destination: 'ipn:1.3' }, 'precious');
    const closed = new CliProcess(['recv', 'ipn:1.3', '--count', '1', '--data', node.data]);
    closed.child.stdout.destroy();
    expect(await closed.result).toMatchObject({
      status: 2,
      stderr: expect.stringMatching(/keeps it/),
    });
    const again = await node.cli(['recv', 'ipn:1.3', '--count', '1', '--json']);
    expect(jsonLines(again)[0].payload).toBe(btoa('precious'));
  });

  test('recv exits 1 when too few bundles come in time', async () => {
    const result = await node.cli(['recv', 'ipn:1.4', '--count', '1', '--timeout', '200ms']);
    expect(result).toMatchObject({
      status: 1,
      stdout: '',
      stderr: expect.stringMatching(/timed out/),
    });
  });

  test('send --wait exits 1 and says why when the bundle is deleted', async () => {
    await client.register({ endpoint: 'ipn:1.5', abandon: true });
    const result = await node.cli(['send', '--to', 'ipn:1.5', '--wait'], { input: 'x' });
    expect(result).toMatchObject({ status: 1, stderr: expect.stringMatching(/lost.*abandoned/) });
  });

  test('send exits 2 for an option that the format cannot carry', async () => {
    const result = await node.cli(['send', '--to', 'ipn:2.1', '--custody'], { input: 'x' });
    expect(result).toMatchObject({ status: 2, stdout: '', stderr: expect.stringMatching(/bp6/) });
  });
});

describe.concurrent('operating', () => {
  test('status shows every service, the listener, the store and the alarms', async () => {
    const [status] = jsonLines(await node.cli(['status', '--json', '--wait', '60s']));
    expect(status).toMatchObject({ node: 'ipn:1.0', ready: true, missing: [] });
    expect(status.replicas.map(({ service }) => service).join()).toBe(
      'cla,security,keys,custody,routing,gateway',
    );
    expect(status.links).toMatchObject([{ state: 'listening' }]);
    expect(status.inventory.quotaBytes).toBeGreaterThan(0);
    expect(JSON.stringify(status.alarms)).toMatch(/insecure/);
  });

  test.each([
    ['ipn:1.0', 'ipn:1.2047'],
    ['dtn://one', 'dtn://one/echo'],
  ])('pinging the node %s reaches its echo service', async (target, destination) => {
    const result = await node.cli(['ping', target, '-c', '2', '--interval', '0', '--json']);
    expect(jsonLines(result)).toMatchObject([{ destination, sent: 2, received: 2 }]);
  });

  test('bundles says what is held, for whom, why and until when, and why it went', async () => {
    const { id } = await client.send({ destination: 'ipn:44.1', lifetimeMs: 3600e3 }, 'stuck');
    const [listed, shown] = await Promise.all([
      node.cli(['bundles', 'list', '--to', 'ipn:44.*']),
      node.cli(['bundles', 'show', id, '--json']),
    ]);
    expect(listed.stdout).toMatch(/ipn:44\.1 .* a route.* in (59 min|1 h)/);
    expect(jsonLines(shown)).toMatchObject([
      { id, holding: 'no-route', blocks: [{ kind: 'payload' }] },
    ]);
    expect((await node.cli(['bundles', 'cancel', id])).status).toBe(0);
    expect((await node.cli(['bundles', 'trace', id])).stdout).toMatch(/deleted.*cancel/);
  });

  test('credentials from caravan access work by --api until they are revoked', async () => {
    const out = join(tempDir(), 'camera');
    await node.cli(['access', 'issue', 'camera', '--endpoint', 'ipn:1.7', '--out', out]);
    expect(statSync(join(out, 'key.pem')).mode & 0o777).toBe(0o600);
    const send = ['send', '--to', 'ipn:2.1', '--api', node.record.api, '--credentials', out];
    expect((await caravan(send, { input: 'x' })).stdout).toMatch(/^bp7,ipn:1\.7,/);

    await node.cli(['access', 'revoke', 'camera']);
    const [refused, verified] = await Promise.all([
      caravan(send, { input: 'x' }),
      node.cli(['audit', '--verify']),
    ]);
    expect(refused).toMatchObject({ status: 2, stderr: expect.stringMatching(/revoked/) });
    expect(verified).toMatchObject({ status: 0, stdout: expect.stringMatching(/intact/) });
  });

  test("caravan access issues no certificate in a service's name", async () => {
    const out = join(tempDir(), 'security');
    const result = await node.cli([
      'access',
      'issue',
      'security',
      '--role',
      'viewer',
      '--out',
      out,
    ]);
    expect([result.status, existsSync(out)]).toEqual([2, false]);
  });

  test('caravan access issue names the flag to mend', async () => {
    const file = join(tempDir(), 'file');
    writeFileSync(file, '');
    const [noEndpoint, noFolder] = await Promise.all([
      node.cli(['access', 'issue', 'one', '--out', tempDir()]),
      node.cli(['access', 'issue', 'two', '--role', 'viewer', '--out', file]),
    ]);
    expect(noEndpoint).toMatchObject({ status: 2, stderr: expect.stringMatching(/--endpoint/) });
    expect(noFolder).toMatchObject({ status: 2, stderr: expect.stringMatching(/a new folder/) });
  });

  test('an anchor that was cut short is bad usage, and no sign of tampering', async () => {
    const [{ anchor }] = jsonLines(await node.cli(['audit', '--verify', '--json']));
    const results = await Promise.all(
      [anchor, anchor.slice(1)].map((hash) => node.cli(['audit', '--anchor', hash])),
    );
    expect(results.map(({ status }) => status)).toEqual([0, 2]);
  });

  test('a client gets past a replica that accepts its connection and then freezes', async () => {
    const [host, port] = node.record.api.split(':');
    const sockets = [];
    const balancer = createServer((socket) => {
      if (sockets.push(socket) > 1) pipeline(socket, connect(Number(port), host), socket, () => {});
    });
    await once(balancer.listen(0, host), 'listening');
    const address = `${host}:${balancer.address().port}`;
    const patient = new CaravanClient({ ...node.access, address });
    expect((await patient.identify()).node).toBe('ipn:1.0');
    patient.close();
    sockets.forEach((socket) => socket.destroy());
    balancer.close();
  });
});

test('recv writes each bundle once when gateway and custody are killed', async () => {
  const out = tempDir();
  const sends = Array.from({ length: 300 }, (_, at) => String(at));
  const args = ['recv', 'ipn:1.6', '--at-most-once', '--count', '300', '--out', out];
  const receiving = node.cli(args);
  for (const [half, service] of ['gateway', 'custody'].entries()) {
    const texts = sends.slice(half * 150, half * 150 + 150);
    const sent = Promise.all(texts.map((text) => client.send({ destination: 'ipn:1.6' }, text)));
    await waitFor('some files', () => readdirSync(out).length > half * 150 + 1);
    await Promise.all([node.killService(service), sent]);
  }
  expect((await receiving).status).toBe(0);
  const written = readdirSync(out).map((name) => readFileSync(join(out, name), 'utf8'));
  expect(written.sort()).toEqual(sends.sort());
});
