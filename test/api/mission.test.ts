// The three nodes of `caravan demo --keep`, and what crosses them. `npm run soak` runs this with
// CARAVAN_SOAK=1GiB.
import { spawn } from 'node:child_process';
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createReadStream, existsSync, readdirSync, readFileSync } from 'node:fs';
import { rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { CaravanClient, operatorApi } from '@caravan/client';
import { parseByteSize, readNodeRecord } from '@caravan/platform';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { caravan, CliProcess, owned, REPO_ROOT, tempDir, waitFor } from '../harness/index.js';

const NAMES = ['control', 'station', 'craft'];
const SOAK = process.env.CARAVAN_SOAK;
const LARGE_BYTES = parseByteSize(SOAK ?? '8MiB');
const MEMORY_LIMIT_BYTES = 250e6;

let demo;
let folder;
const dataOf = (name) => join(folder, name);
const clients = [];

function clientOf(name) {
  const { api, credentials } = readNodeRecord(dataOf(name));
  clients.push(new CaravanClient({ address: api, credentials: join(credentials, 'operator') }));
  return clients.at(-1);
}

beforeAll(async () => {
  const temporary = tempDir();
  demo = new CliProcess(['demo', '--keep'], { env: { TMPDIR: temporary } });
  await waitFor('the demo', () => demo.ended || demo.stdout.includes('Ctrl-C'), 110_000);
  if (demo.ended) throw new Error(demo.stdout + demo.stderr);
  folder = join(
    temporary,
    readdirSync(temporary).find((name) => name.startsWith('caravan-demo')),
  );
});
afterAll(async () => {
  clients.forEach((client) => client.close());
  await demo.stop('SIGINT');
});

test('the demo shows each hop, the wait, the ciphertext, the signer and the refusal', () => {
  const inOrder = [
    /control +forwarded to ipn:2\.0/,
    /station +authenticated the hop from ipn:1\.0/,
    /station +waits for the link to ipn:3\.0/,
    /payload +[\d.]+ kB, encrypted/,
    /station +forwarded to ipn:3\.0/,
    /craft +signed by ipn:1\.0, encrypted, last hop authenticated/,
    /craft +refused from ipn:2\.0: bab-invalid/,
    /arrived intact/,
  ];
  expect(demo.stdout).toMatch(new RegExp(inOrder.map(({ source }) => source).join('.*'), 's'));
});

test("the demo's file is in clear nowhere on the sender's or the relay's disk", () => {
  const line = readFileSync(join(folder, 'commands.txt'), 'utf8').split('\n')[1000];
  const holdsIt = (name) =>
    readdirSync(dataOf(name), { recursive: true, withFileTypes: true })
      .filter((entry) => entry.isFile() && existsSync(join(entry.parentPath, entry.name)))
      .some((entry) => readFileSync(join(entry.parentPath, entry.name)).includes(line));
  expect([holdsIt('control'), holdsIt('station')]).toEqual([false, false]);
});

test('send --wait follows the reports of other nodes until delivery', async () => {
  const [sent, received] = await Promise.all([
    caravan(
      ['send', '--to', 'ipn:3.2', '--report', 'forwarded', '--wait', '--data', dataOf('control')],
      {
        input: 'hello',
      },
    ),
    caravan(['recv', 'ipn:3.2', '--count', '1', '--data', dataOf('craft')]),
  ]);
  expect(received.stdout).toBe('hello');
  expect(sent).toMatchObject({
    status: 0,
    stderr: expect.stringMatching(/ipn:3\.0 reports: delivered/),
  });
});

test('the example application files what is signed, and sends a receipt', async () => {
  const [credentials, archive] = [join(tempDir(), 'credentials'), tempDir()];
  await caravan([
    'access',
    'issue',
    'telemetry',
    '--endpoint',
    'ipn:3.10',
    '--out',
    credentials,
    '--data',
    dataOf('craft'),
  ]);
  const { api } = readNodeRecord(dataOf('craft'));
  const script = join(REPO_ROOT, 'examples/ground-station.js');
  const example = owned(
    spawn(process.execPath, [script, api, credentials, 'ipn:1.0', archive], {
      stdio: ['ignore', 'ignore', 'inherit'],
    }),
  );

  await clientOf('station').send({ destination: 'ipn:3.10' }, 'from someone else');
  const sender = clientOf('control');
  const { id } = await sender.send({ destination: 'ipn:3.10', source: 'ipn:1.10' }, 'battery 81%');
  for await (const receipt of await sender.subscribe({ endpoint: 'ipn:1.10', count: 1 })) {
    expect(String(await receipt.bytes())).toBe(`filed ${id}`);
  }
  expect(readdirSync(archive).map((name) => readFileSync(join(archive, name), 'utf8'))).toEqual([
    'battery 81%',
  ]);
  example.kill('SIGTERM');
  expect(await once(example, 'exit')).toEqual([0, null]);
});

async function sha256Of(file) {
  const hash = createHash('sha256');
  for await (const chunk of createReadStream(file)) hash.update(chunk);
  return hash.digest('hex');
}

/** Linux keeps the peak. Elsewhere the samples have to do. */
function peakBytes(pid, sampled = 0) {
  const file = `/proc/${pid}/status`;
  const peak = existsSync(file) && /VmHWM:\s*(\d+)/.exec(readFileSync(file, 'utf8'))?.[1];
  return Math.max(Number(peak) * 1024 || 0, sampled);
}

test.for(['bp6', 'bp7'])(
  'a large %s bundle, signed and encrypted, crosses three nodes with no service above 250 MB',
  { timeout: SOAK ? 1_800_000 : 120_000 },
  async (format) => {
    const [input, output] = [join(tempDir(), 'in'), join(tempDir(), 'out')];
    function* noise() {
      for (let left = LARGE_BYTES; left > 0; left -= 2 ** 20)
        yield randomBytes(Math.min(left, 2 ** 20));
    }
    await writeFile(input, noise());

    const peaks = {};
    const note = (name, pid, sampled?) =>
      (peaks[name] = peakBytes(pid, Math.max(peaks[name] ?? 0, sampled ?? 0)));
    const apis = NAMES.map((name) => [name, operatorApi(clientOf(name).connection)]);
    const sample = () =>
      Promise.all(
        apis.map(async ([name, api]) => {
          const { replicas } = await api.getStatus();
          for (const { service, pid, memoryBytes } of replicas)
            note(`${name} ${service}`, pid, memoryBytes);
        }),
      );

    const startedAt = performance.now();
    const send = new CliProcess([
      'send',
      '--to',
      'ipn:3.3',
      '--format',
      format,
      input,
      '--data',
      dataOf('control'),
    ]);
    const recv = new CliProcess([
      'recv',
      'ipn:3.3',
      '--count',
      '1',
      '--out',
      output,
      '--json',
      '--data',
      dataOf('craft'),
    ]);
    while (!recv.ended && !send.child.exitCode) {
      note('caravan send', send.child.pid);
      note('caravan recv', recv.child.pid);
      await sample();
    }
    const seconds = (performance.now() - startedAt) / 1000;
    await sample();
    if (SOAK) {
      const busPid = (name) =>
        readNodeRecord(dataOf(name)).processes.find(({ service }) => service === 'nats').pid;
      const all = [
        ...Object.entries(peaks),
        ...NAMES.map((name) => [`${name} nats-server`, peakBytes(busPid(name))]),
      ];
      const lines = all.map(([name, bytes]) => `${name.padEnd(20)} ${Math.round(bytes / 1e6)} MB`);
      console.log(
        `${SOAK} of ${format} in ${seconds.toFixed(0)} s; peak resident memory:\n${lines.join('\n')}`,
      );
    }

    const sent = await send.result;
    expect(sent.status, sent.stderr).toBe(0);
    expect(JSON.parse((await recv.result).stdout)).toMatchObject({
      signers: ['ipn:1.0'],
      encrypted: true,
    });
    expect(await sha256Of(output)).toBe(await sha256Of(input));
    await Promise.all([input, output].map((file) => rm(file)));
    expect(Object.keys(peaks)).toHaveLength(20);
    expect(Object.entries(peaks).filter(([, bytes]) => bytes > MEMORY_LIMIT_BYTES)).toEqual([]);
  },
);

test('the demo exits 0, and leaves no process behind', async () => {
  const pids = NAMES.flatMap((name) =>
    readNodeRecord(dataOf(name)).processes.map(({ pid }) => pid),
  );
  expect(pids).toHaveLength(21);
  expect((await demo.stop('SIGINT')).status).toBe(0);
  for (const pid of pids) expect(() => process.kill(pid, 0)).toThrow();
});
