// The rendered overlays, run as containers. There is no Kubernetes here: see pods.ts.
import { randomBytes } from 'node:crypto';
import { readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { GenericContainer } from 'testcontainers';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { releaseAll, waitFor } from '../harness/index.js';
import { IMAGE, PATIENCE_MS, type Container } from './engine.js';
import { Operator } from './operator.js';
import { Cluster, mountable, type Pod } from './pods.js';

const SOFTHSM = '/usr/lib/softhsm/libsofthsm2.so';
const DEPLOYMENTS = ['keys', 'security', 'routing', 'custody', 'cla', 'cla-ltp', 'gateway'];

let cluster: Cluster;
let pods: Record<string, Pod>;
let operator: Operator;

async function runJob(): Promise<void> {
  const { container } = await cluster.run('credentials');
  expect(await container.exitCode(), await container.log()).toBe(0);
}

async function ready(pod: Pod): Promise<Pod> {
  await pod.passes('startupProbe');
  await pod.passes('readinessProbe');
  await pod.passes('livenessProbe');
  return pod;
}

/** The job, three servers, and one replica of each Deployment. */
async function apply(): Promise<void> {
  await runJob();
  pods = {};
  for (const index of [0, 1, 2]) pods[`nats-${index}`] = await cluster.run('nats', index);
  for (const name of DEPLOYMENTS) pods[name] = await cluster.run(name);
  for (const pod of Object.values(pods)) await ready(pod);
  operator = new Operator(pods.gateway.forwarded.api, cluster.api.filesOf('caravan-operator'));
}

/** Replaces a Deployment's pod by the strategy that it names. */
async function roll(name: string): Promise<void> {
  const old = pods[name];
  const atOnce = cluster.manifests.workload(name).spec.strategy.type === 'Recreate';
  if (atOnce) expect(await old.terminate(), name).toBe(0);
  pods[name] = await ready(await cluster.run(name));
  if (!atOnce) expect(await old.terminate(), name).toBe(0);
  operator.api = pods.gateway.forwarded.api;
}

describe('the lab overlay', () => {
  afterAll(releaseAll);

  test('starts, keeps its token in a new pod, and keeps its Secrets in a new job', async () => {
    cluster = await Cluster.start('lab');
    await apply();
    expect(await operator.ready()).toMatchObject({ ready: true, alarms: [] });
    await operator.run(['keys', 'generate', 'signing', '--purpose', 'sign']);
    await operator.run(['send', '--to', 'ipn:1.1'], 'hello');
    await roll('keys');
    expect(await operator.run(['keys', 'list'])).toContain('signing@1');
    expect(readFileSync((await operator.receive('ipn:1.1', 1))[0].file, 'utf8')).toBe('hello');
    cluster.api.written.length = 0;
    await runJob();
    expect(cluster.api.written).toEqual([]);
  });
});

describe('the production overlay', () => {
  const neighbours: Record<string, Container> = {};
  const secret = randomBytes(32).toString('hex');
  const setPin = (pin: string): void => {
    const files = { pin, 'client.conf': 'directories.tokendir = /var/lib/caravan\n' };
    const data = Object.entries(files).map(([name, text]) => [name, btoa(text)]);
    cluster.api.put({ metadata: { name: 'hsm' }, data: Object.fromEntries(data) });
  };

  /** SoftHSM, behind the path of the maker's module, on a volume that stands for the appliance. */
  async function provideHsm(): Promise<void> {
    setPin('314159');
    const client = mountable({});
    symlinkSync(SOFTHSM, join(client, 'libpkcs11.so'));
    const appliance = { source: cluster.volume('hsm'), target: '/var/lib/caravan' };
    const env = { SOFTHSM2_CONF: '/etc/hsm/client.conf' };
    cluster.additions.keys = { env, mounts: [appliance, { source: client, target: '/opt/hsm' }] };
    const format = `const api = new (require('/opt/caravan/node_modules/pkcs11js').PKCS11)();
      api.load('${SOFTHSM}');
      api.C_Initialize();
      api.C_InitToken(api.C_GetSlotList(true)[0], 'officer', 'caravan'.padEnd(32));
      const session = api.C_OpenSession(api.C_GetSlotList(true)[0], 6);
      api.C_Login(session, 0, 'officer');
      api.C_InitPIN(session, '314159');
      api.C_Finalize();`;
    const settings = { source: mountable(cluster.api.filesOf('hsm')), target: '/etc/hsm' };
    const { container } = await cluster.launch(
      new GenericContainer(IMAGE)
        .withEntrypoint(['node', '-e', format])
        .withEnvironment(env)
        .withBindMounts([appliance, settings]),
    );
    expect(await container.exitCode(), await container.log()).toBe(0);
  }

  /** A whole node in one container, under the name that the overlay's configuration has for it. */
  async function startNeighbour(id: string, host: string, link: string, port: number) {
    const settings = {
      id,
      data: '/var/lib/caravan/caravan-data',
      listen: [`${link}://0.0.0.0:${port}`],
      peers: [{ id: 'ipn:2.0', url: `${link}://${link}:${port}`, key: 'key.hex' }],
      routes: [{ to: '*', via: 'ipn:2.0' }],
    };
    const folder = mountable({ 'key.hex': secret, 'node.yaml': JSON.stringify(settings) });
    const { container } = await cluster.launch(
      new GenericContainer(IMAGE)
        .withCommand(['up', '--config=/etc/link/node.yaml'])
        .withBindMounts([{ source: folder, target: '/etc/link' }])
        .withNetwork(cluster.network)
        .withNetworkAliases(host),
    );
    await container.passes('caravan', 'status', '--wait', '2m');
    neighbours[link] = container;
    const file = join(folder, 'key.hex');
    await operator.run(['keys', 'import', file, '--name', link, '--owner', id, '--purpose', 'mac']);
  }

  beforeAll(async () => {
    cluster = await Cluster.start('production');
    await provideHsm();
    await apply();
    await startNeighbour('ipn:1.0', 'control.example', 'tcpcl', 4556);
    await startNeighbour('ipn:3.0', 'radio.example', 'ltp', 1113);
  });

  test('gives LTP to one Deployment, and TCPCL to the other', async () => {
    const { replicas } = await operator.ready();
    const schemesOf = ({ links }) => [...new Set(links.map(({ url }) => url.split(':')[0]))];
    const running = replicas.filter(({ service }) => service === 'cla').map(schemesOf);
    expect(running.sort()).toEqual([['ltp'], ['tcpcl']]);
  });

  test('relays from TCPCL to LTP and loses nothing while every pod is replaced', async () => {
    let [sent, rolling] = [0, true];
    const sending = (async () => {
      for (; rolling && sent < 200; sent++) {
        const send = `echo ${sent} | caravan send --to ipn:3.1 && sleep 1`;
        expect((await neighbours.tcpcl.exec('sh', '-c', send)).exitCode).toBe(0);
      }
    })();
    try {
      for (const name of DEPLOYMENTS) await roll(name);
      for (const index of [2, 1, 0]) {
        await pods[`nats-${index}`].terminate();
        pods[`nats-${index}`] = await ready(await cluster.run('nats', index));
      }
    } finally {
      rolling = false;
      await sending;
    }
    const limits = ['--count', String(sent), '--at-most-once', '--timeout', '5m'];
    const { stdout } = await neighbours.ltp.exec('caravan', 'recv', 'ipn:3.1', ...limits);
    const numbers = stdout.trim().split('\n').map(Number);
    expect(sent).toBeGreaterThan(10);
    expect(numbers.sort((a, b) => a - b)).toEqual([...Array(sent).keys()]);
  });

  test('gives work to a replica of keys that is added', async () => {
    await ready(await cluster.run('keys'));
    const bothWork = async () => {
      await operator.run(['send', '--to', 'ipn:3.2'], 'work');
      const keys = (await operator.ready()).replicas.filter(({ service }) => service === 'keys');
      const hasWorked = ({ tallies }) => tallies.some(({ name }) => /calls/.test(name));
      return keys.filter(hasWorked).length === 2;
    };
    await waitFor('both replicas to be called', bothWork, PATIENCE_MS);
  });

  test('never makes a replica of keys with a wrong PIN ready, so a rollout stops there', async () => {
    setPin('271828');
    const pod = await cluster.run('keys');
    await pod.passes('livenessProbe');
    await pod.container.passes('sh', '-c', 'caravan-probe | grep "the token is away"');
    expect((await pod.container.exec('caravan-probe')).exitCode).toBe(1);
  });
});
