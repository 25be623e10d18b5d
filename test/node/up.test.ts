import { once } from 'node:events';
import { mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { readableLine } from '../../cli/src/supervisor/logging.js';
import {
  caravan,
  CliProcess,
  freePort,
  startNode,
  tempDir,
  waitFor,
  type TestNode,
} from '../harness/index.js';

/** The living processes whose command line names this text, or whose parent is this process. */
function processesOf(owner: string | number): number[] {
  const belongs = (pid: number): boolean => {
    try {
      // A process that has ended has no command line.
      const command = readFileSync(`/proc/${pid}/cmdline`, 'utf8');
      if (command === '') return false;
      if (typeof owner === 'string') return command.includes(owner);
      return readFileSync(`/proc/${pid}/status`, 'utf8').includes(`\nPPid:\t${owner}\n`);
    } catch {
      return false;
    }
  };
  return readdirSync('/proc').map(Number).filter(belongs);
}

function filesBelow(folder: string): string[] {
  return readdirSync(folder, { recursive: true, encoding: 'utf8' })
    .map((name) => join(folder, name))
    .filter((file) => statSync(file).isFile());
}

describe.runIf(process.platform === 'linux')('one node, through its life (needs /proc)', () => {
  let node: TestNode;

  async function expectDelivery(endpoint: string, text: string): Promise<void> {
    const received = await node.cli(['recv', endpoint, '--count', '1']);
    expect(received).toMatchObject({ status: 0, stdout: text });
  }

  async function send(endpoint: string, text: string): Promise<void> {
    const sent = await node.cli(['send', '--to', endpoint], { input: text });
    expect(sent.status, sent.stderr).toBe(0);
  }

  beforeAll(async () => {
    // Too long for the address of a socket, and awkward for a configuration file and a shell.
    const data = join(tempDir(), `a "long" $folder's name ${'x'.repeat(100)}`);
    // The image sets this for `serve`, and it must not trouble the children of `up`.
    const env = { CARAVAN_HEALTH: `127.0.0.1:${await freePort()}` };
    node = await startNode({ data, env, args: ['--id', 'ipn:7.0', '--insecure'] });
  });

  it('runs NATS and the six services as its children, on loopback', () => {
    const { processes, api, listen, pid } = node.record;
    expect(processes.map(({ service }) => service).sort()).toEqual([
      'cla',
      'custody',
      'gateway',
      'keys',
      'nats',
      'routing',
      'security',
    ]);
    expect(processesOf(pid)).toEqual(expect.arrayContaining(processes.map((one) => one.pid)));
    const { bus, keys } = node.config;
    for (const address of [api, keys.listen, ...listen, ...bus.servers]) {
      expect(address).toMatch(/127\.0\.0\.1:\d+$/);
    }
  });

  it('warns that it is insecure, in a log of JSON lines', () => {
    expect(node.logs()).toHaveLength(node.up.stderr.trim().split('\n').length);
    expect(node.logs()).toContainEqual(
      expect.objectContaining({ level: 'warn', msg: expect.stringContaining('insecure') }),
    );
  });

  it('lets no other user read any of its files', () => {
    const files = filesBelow(node.data);
    expect(files).toContain(join(node.data, 'credentials/cla/bus.nk'));
    expect(files.filter((file) => statSync(file).mode & 0o077)).toEqual([]);
    expect(statSync(node.data).mode & 0o777).toBe(0o700);
  });

  it('refuses a second node on its folder', async () => {
    const { status, stderr } = await node.cli(['up']);
    expect(stderr).toContain(`in use by a running node (process ${node.record.pid})`);
    expect(status).toBe(2);
  });

  it('shares nothing with another node on the machine, not even one of the same ID', async () => {
    await send('ipn:7.1', 'for the first');
    const twin = await startNode({ args: ['--id', 'ipn:7.0', '--insecure'] });
    await twin.cli(['send', '--to', 'ipn:7.1'], { input: 'for the twin' });
    expect((await twin.cli(['recv', 'ipn:7.1', '--count', '1'])).stdout).toBe('for the twin');
    await twin.kill();
  });

  it('starts NATS or a service again when it dies, and has lost nothing', async () => {
    await Promise.all([node.killService('nats'), node.killService('custody')]);
    await expectDelivery('ipn:7.1', 'for the first');
  });

  it('leaves nothing behind when the supervisor is killed, a paused service included', async () => {
    await send('ipn:7.2', 'across every kill');
    node.pauseService('routing');
    node.up.child.kill('SIGKILL');
    await waitFor('its processes to end', () => processesOf(node.data).length === 0);
    expect(node.record.state).toBe('running');
  });

  it('recovers by its ordinary start after being killed in the middle of starting', async () => {
    const { api, listen } = node.record;
    const up = new CliProcess(['up', '--data', node.data, '--insecure']);
    await waitFor('NATS to be ready', () => {
      const { pid, processes } = node.record;
      return pid === up.child.pid && processes.length === 7 && processes[0].ready;
    });
    // The shell that clears up goes too, so that NATS is left for the next start to find.
    const known = node.record.processes.map(({ pid }) => pid);
    const reapers = processesOf(node.record.pid).filter((pid) => !known.includes(pid));
    for (const pid of [...reapers, node.record.pid]) process.kill(pid, 'SIGKILL');
    await once(up.child, 'exit');

    node = await startNode({ data: node.data, args: ['--insecure'] });
    expect(node.record).toMatchObject({ id: 'ipn:7.0', api, listen });
    await expectDelivery('ipn:7.2', 'across every kill');
  });

  it('leaves nothing behind on Ctrl-C', async () => {
    const children = processesOf(node.record.pid);
    // A terminal signals the whole group, and NATS is not in it.
    for (const { service, pid } of node.record.processes) {
      if (service !== 'nats') process.kill(pid, 'SIGINT');
    }
    expect((await node.stop()).status).toBe(0);
    expect(children.filter((pid) => processesOf('').includes(pid))).toEqual([]);
    expect(node.record).toMatchObject({ state: 'stopped', processes: [] });
    expect(node.logs().filter(({ level }) => level === 'error' || level === 'fatal')).toEqual([]);
  });

  it('refuses to run its folder under another ID', async () => {
    const { status, stderr } = await node.cli(['up', '--id', 'ipn:8.0']);
    expect(stderr).toContain('holds the node ipn:7.0, not ipn:8.0');
    expect(status).toBe(2);
  });
});

describe.concurrent('a node that cannot start', () => {
  it('refuses a data folder from a newer version, untouched', async () => {
    const data = join(tempDir(), 'data');
    mkdirSync(data);
    writeFileSync(join(data, 'identity.json'), '{"version":2}');
    const { status, stderr } = await caravan(['up', '--data', data]);
    expect(stderr).toContain('written by a newer Caravan');
    expect(status).toBe(2);
    expect(readdirSync(data)).toEqual(['identity.json']);
    expect(readFileSync(join(data, 'identity.json'), 'utf8')).toBe('{"version":2}');
  });

  it('names the setting and the line of a port that is in use', async () => {
    const port = await freePort();
    const other = createServer().listen(port, '127.0.0.1');
    const file = join(tempDir(), 'node.yaml');
    writeFileSync(file, `id: ipn:1.0\nlisten:\n  - tcpcl://127.0.0.1:${port}\n`);
    const { status, stderr } = await caravan(['up', '--config', file]);
    other.close();
    expect(stderr).toContain(`node.yaml:3: listen[0]: cannot listen on 127.0.0.1:${port}`);
    expect(status).toBe(2);
  });

  it('says how to get a program that is missing, as doctor does', async () => {
    const env = { CARAVAN_SOFTHSM: '/nowhere/libsofthsm2.so' };
    const up = await caravan(['up', '--data', tempDir()], { env });
    expect(up).toMatchObject({
      status: 2,
      stderr: expect.stringMatching(/SoftHSM .* To get it: /),
    });
    const doctor = await caravan(['doctor', '--json'], { env });
    expect(doctor.status).toBe(1);
    expect(JSON.parse(doctor.stdout).findings).toContainEqual(
      expect.objectContaining({ name: 'SoftHSM', state: 'missing' }),
    );
  });
});

it("shows a peer's text as text in a readable log", () => {
  const record = { time: 0, level: 'warn', service: 'cla', pid: 1, msg: 'a\nb', peer: '\x1b[2J' };
  expect(readableLine(JSON.stringify(record), false).slice(9)).toBe(
    'warn  cla      a\\u000ab peer=\\u001b[2J',
  );
});
