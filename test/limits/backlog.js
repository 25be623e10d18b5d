// `npm run soak:backlog`: what a backlog costs in memory, and in time for each bundle. Linux only.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { cpus, tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { CaravanClient, operatorApi } from '../../dist/client.js';

const USAGE = `Usage: npm run soak:backlog -- [--bundles N]... [--size BYTES] [--keep DIR]

  --bundles N   a backlog to measure; default 100000 and 1000000
  --size BYTES  of each payload; default 1000
  --keep DIR    only fill a node in this new folder, and leave it running until Ctrl-C`;
const CARAVAN = fileURLToPath(new URL('../../dist/caravan.js', import.meta.url));
const SENDS_AT_ONCE = 4096;
const MICROSECONDS_PER_TICK = 10_000;
const QUIET_SHARE_OF_A_CORE = 0.15;
const STALLED_MS = 120_000;
/** How much more the largest backlog may cost than the smallest, which allows for noise. */
const TOLERANCE = 1.25;

function readOptions() {
  const options = {
    bundles: { type: 'string', multiple: true, default: ['100000', '1000000'] },
    size: { type: 'string', default: '1000' },
    keep: { type: 'string' },
  };
  try {
    const { bundles, size, keep } = parseArgs({ options }).values;
    const wrong = [...bundles, size].find((text) => !/^[1-9]\d*$/.test(text));
    if (wrong !== undefined) throw new Error(`"${wrong}" is not a whole number from 1`);
    if (keep && existsSync(keep)) throw new Error(`${keep} exists already`);
    return { counts: bundles.map(Number).sort((a, b) => a - b), size: Number(size), keep };
  } catch (error) {
    console.error(`${error.message}\n\n${USAGE}`);
    return process.exit(2);
  }
}

/** The next hop: an STCP listener that counts bundles, and is away until `open`. */
async function nextHop() {
  const hop = { received: 0, onBundle: () => undefined };
  const server = createServer((socket) => {
    let unread = Buffer.alloc(0);
    socket.on('error', () => undefined).unref();
    socket.on('data', (bytes) => {
      unread = Buffer.concat([unread, bytes]);
      for (let length; unread.length >= 4; unread = unread.subarray(4 + length)) {
        length = unread.readUInt32BE();
        if (unread.length < 4 + length) break;
        if (length > 0) hop.onBundle(++hop.received);
      }
    });
  }).unref();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address();
  server.close();
  const open = () => once(server.listen(port, '127.0.0.1'), 'listening');
  return Object.assign(hop, { url: `stcp://127.0.0.1:${port}`, open });
}

async function startNode(data, hop) {
  const flags = ['--insecure', '--log-level', 'error', '--peer', `ipn:2.0=${hop.url}`];
  const up = fork(CARAVAN, ['up', '--json', '--data', data, ...flags], {
    stdio: ['ignore', 'pipe', 'inherit', 'ipc'],
  });
  const ended = once(up, 'exit');
  await Promise.race([once(up.stdout, 'data'), ended]);
  if (up.exitCode !== null) throw new Error('the node did not start');
  const { api, credentials, processes } = JSON.parse(readFileSync(join(data, 'run/node.json')));
  const access = { address: api, credentials: join(credentials, 'operator') };
  const client = new CaravanClient({ ...access, patienceMs: STALLED_MS });
  const read = (pid, file) => readFileSync(`/proc/${pid}/${file}`, 'utf8');
  const ticksOf = ({ pid }) => {
    const [user, system] = read(pid, 'stat').split(') ')[1].split(' ').slice(11, 13);
    return Number(user) + Number(system);
  };
  return {
    client,
    ended,
    clocks: () => ({
      cpuUs: processes.reduce((sum, one) => sum + ticksOf(one), 0) * MICROSECONDS_PER_TICK,
      wallUs: performance.now() * 1000,
    }),
    /** In megabytes, by process. */
    memory: (field) =>
      Object.fromEntries(
        processes.map(({ service, pid }) => {
          const [, kibibytes] = new RegExp(`${field}:\\s*(\\d+)`).exec(read(pid, 'status'));
          return [service, (kibibytes * 1024) / 1e6];
        }),
      ),
    async held() {
      const { inventory } = await operatorApi(client.connection).getStatus();
      return inventory?.queues.reduce((sum, { bundles }) => sum + bundles, 0);
    },
    async stop() {
      client.close();
      up.kill('SIGINT');
      await ended;
    },
  };
}

async function until(what, isDone, progress = () => 0) {
  for (let seen, sinceMs = Date.now(); !(await isDone()); await sleep(100)) {
    if (progress() !== seen) [seen, sinceMs] = [progress(), Date.now()];
    if (Date.now() - sinceMs > STALLED_MS) throw new Error(`timed out waiting for ${what}`);
  }
}

async function send({ client }, count, size) {
  const payload = Buffer.alloc(size, 'backlog ');
  let sent = 0;
  async function lane() {
    while (sent < count) await client.send({ destination: `ipn:2.${1 + (sent++ % 4)}` }, payload);
  }
  await Promise.all(Array.from({ length: SENDS_AT_ONCE }, lane));
}

const perBundle = (from, to, count) => ({
  cpuUs: (to.cpuUs - from.cpuUs) / count,
  wallUs: (to.wallUs - from.wallUs) / count,
});

/** A node that has started routes all that it holds again, which takes longer with more. */
async function untilQuiet(node) {
  await until('the node to be quiet', async () => {
    const before = node.clocks();
    await sleep(1000);
    const { cpuUs, wallUs } = perBundle(before, node.clocks(), 1);
    return cpuUs < QUIET_SHARE_OF_A_CORE * wallUs;
  });
}

/** Time is taken over `span` bundles where the backlog is deepest: the last in, and the first out. */
async function measure(data, count, span, size) {
  const hop = await nextHop();
  let node = await startNode(data, hop);
  try {
    await send(node, count - span, size);
    const beforeStoring = node.clocks();
    await send(node, span, size);
    const storing = perBundle(beforeStoring, node.clocks(), span);
    const filling = node.memory('VmHWM');

    await node.stop();
    const restartedAtMs = performance.now();
    node = await startNode(data, hop);
    await until('the whole backlog to be held', async () => (await node.held()) === count);
    const restartS = (performance.now() - restartedAtMs) / 1000;
    const beforeRouting = node.clocks();
    await untilQuiet(node);
    const routing = perBundle(beforeRouting, node.clocks(), count);
    const holding = node.memory('VmRSS');

    const marks = [];
    hop.onBundle = (number) => (number === 1 || number === span) && marks.push(node.clocks());
    await hop.open();
    const arrived = () => hop.received;
    await until('every bundle to arrive', () => arrived() >= count, arrived);
    await until('the store to be empty', async () => (await node.held()) === 0);
    if (arrived() !== count) throw new Error(`${arrived()} bundles arrived, of ${count}`);
    const forwarding = perBundle(marks[0], marks.at(-1), span);
    const draining = node.memory('VmHWM');
    return { storing, routing, forwarding, restartS, filling, holding, draining };
  } finally {
    await node.stop();
  }
}

const ofServices = (memory) => Object.values(memory).reduce((a, b) => a + b) - memory.nats;
const memoryRows = (phase, label) => [
  [`${label}: the six services, MB`, (run) => ofServices(run[phase]), true],
  [`${label}: custody alone, MB`, (run) => run[phase].custody, false],
  [`${label}: nats-server, MB`, (run) => run[phase].nats, false],
];
/** The label, the figure, and whether it is held to the tolerance. */
const ROWS = [
  ['Storing: processor, µs a bundle', (run) => run.storing.cpuUs, true],
  ['Storing: elapsed, µs a bundle', (run) => run.storing.wallUs, false],
  ['Forwarding: processor, µs a bundle', (run) => run.forwarding.cpuUs, true],
  ['Forwarding: elapsed, µs a bundle', (run) => run.forwarding.wallUs, false],
  ['Restart, s', (run) => run.restartS, false],
  ['Routing again: processor, µs a bundle', (run) => run.routing.cpuUs, false],
  ...memoryRows('filling', 'Peak while filling'),
  ...memoryRows('holding', 'After a restart'),
  ...memoryRows('draining', 'Peak while draining'),
];

async function compare(counts, size) {
  const runs = [];
  for (const count of counts) {
    console.error(`A backlog of ${count} bundles of ${size} bytes...`);
    const folder = mkdtempSync(join(tmpdir(), 'caravan-backlog-'));
    process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
    runs.push(await measure(join(folder, 'data'), count, counts[0], size));
  }
  const line = (label, cells) => label.padEnd(44) + cells.map((cell) => cell.padStart(10)).join('');
  console.log(`${cpus().length} x ${cpus()[0].model}, Node.js ${process.version}`);
  console.log(line('Backlog', counts.map(String)));
  for (const [label, figure, isHeld] of ROWS) {
    const figures = runs.map(figure);
    const grows = isHeld && figures.at(-1) > TOLERANCE * figures[0];
    const cells = figures.map((value) => value.toFixed(value < 10 ? 1 : 0));
    console.log(line(label, grows ? [...cells, 'GROWS'] : cells));
    if (grows) process.exitCode = 1;
  }
}

async function fillAndKeep(data, count, size) {
  const node = await startNode(data, await nextHop());
  console.error(`Filling the node with ${count} bundles of ${size} bytes...`);
  await send(node, count, size);
  console.log(`${await node.held()} bundles wait for ipn:2.0. Ctrl-C stops the node.`);
  console.log(`  caravan status --data ${data}\nTo run it again:`);
  console.log(`  caravan up --data ${data} --insecure --peer ipn:2.0=tcpcl://127.0.0.1:9`);
  await node.ended;
  node.client.close();
}

const { counts, size, keep } = readOptions();
process.on('SIGINT', () => process.exit(130));
await (keep ? fillAndKeep(keep, counts.at(-1), size) : compare(counts, size));
