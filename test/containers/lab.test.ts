// The lab of docker-compose.yml, as a user starts it. The tests follow one another on one lab.
import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { DockerComposeEnvironment, getContainerRuntimeClient } from 'testcontainers';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { parse } from 'yaml';
import { freePort, REPO_ROOT, waitFor } from '../harness/index.js';
import { composeCommand, Container, IMAGE, noWait, PATIENCE_MS } from './engine.js';
import { Operator } from './operator.js';

const NODES = ['control', 'station', 'spacecraft'];
const PARTS = ['nats', 'cla', 'security', 'keys', 'custody', 'routing', 'gateway'];
const LASTING = NODES.flatMap((node) => PARTS.map((part) => `${node}-${part}`));
const PROJECT = `caravan-test-${randomBytes(4).toString('hex')}`;

const [program, ...plugin] = composeCommand();
const variables: Record<string, string> = { CARAVAN_IMAGE: IMAGE, COMPOSE_PROJECT_NAME: PROJECT };
const operators: Record<string, Operator> = {};

async function compose(args: string[], input = ''): Promise<string> {
  const options = { cwd: REPO_ROOT, env: { ...process.env, ...variables } };
  const running = promisify(execFile)(program, [...plugin, ...args], options);
  running.child.stdin.end(input);
  return (await running).stdout;
}

async function container(service: string): Promise<Container> {
  const label = [`com.docker.compose.project=${PROJECT}`, `com.docker.compose.service=${service}`];
  const { dockerode } = (await getContainerRuntimeClient()).container;
  const [{ Id }] = await dockerode.listContainers({ all: true, filters: { label } });
  return Container.withId(Id);
}

/** Returns what the pairing has said. */
async function up(): Promise<string> {
  await new DockerComposeEnvironment(REPO_ROOT, 'docker-compose.yml')
    .withProjectName(PROJECT)
    .withEnvironment(variables)
    .withClientOptions(
      plugin.length > 0 ? {} : { executable: { executablePath: program, standalone: true } },
    )
    .withDefaultWaitStrategy(noWait())
    .up();
  for (const node of NODES) await (await container(`${node}-gateway`)).passes('caravan-probe');
  const pairing = await container('pairing');
  expect(await pairing.exitCode()).toBe(0);
  return pairing.log();
}

const keysOf = async (node: string): Promise<string> =>
  JSON.stringify(await operators[node].json('keys', 'list'));

beforeAll(async () => {
  for (const node of NODES) {
    for (const port of ['API', 'CONSOLE']) {
      variables[`LAB_${node.toUpperCase()}_${port}`] = String(await freePort());
    }
  }
  expect(await up()).toMatch(/(paired \w+ \(.*\n){3}the lab is ready/);
  const print = 'caravan access issue tester --role operator --out /tmp/c >&2 && cat /tmp/c/*.pem';
  for (const node of NODES) {
    const all = await compose(['run', '--rm', '-T', '--entrypoint', 'sh', node, '-c', print]);
    const [ca, cert, key] = all.match(/-----BEGIN[^]+?-----END.*\n/g);
    const api = `127.0.0.1:${variables[`LAB_${node.toUpperCase()}_API`]}`;
    operators[node] = new Operator(api, { 'ca.pem': ca, 'cert.pem': cert, 'key.pem': key });
  }
});

afterAll(() => compose(['down', '--volumes', '--timeout', '1']));

test('every container passes its health check, as a user with a read-only root', async () => {
  for (const service of LASTING) {
    const one = await container(service);
    const { Config, HostConfig } = await one.inspect();
    await one.passes(...Config.Healthcheck.Test.slice(1));
    expect([Config.User, HostConfig.ReadonlyRootfs], service).toEqual(['1000:1000', true]);
  }
});

test('a service sees only its own credentials, and only keys sees the token', async () => {
  for (const part of PARTS) {
    const find = ['find', '/var/lib/caravan', '-name', 'key.pem', '-o', '-name', 'pin'];
    const { stdout } = await (await container(`station-${part}`)).exec(...find);
    expect(stdout.trim().split('\n').sort()).toEqual([
      `/var/lib/caravan/credentials/${part}/key.pem`,
      ...(part === 'keys' ? ['/var/lib/caravan/token/pin'] : []),
    ]);
  }
});

test('the console is on loopback, and every target of Prometheus has metrics', async () => {
  expect(await operators.control.run(['console'])).toContain('http://localhost:8081/');
  const page = await fetch(`http://127.0.0.1:${variables.LAB_CONTROL_CONSOLE}/`);
  expect([page.status, await page.text()]).toEqual([200, expect.stringContaining('Caravan')]);
  const targets = parse(readFileSync(join(REPO_ROOT, 'deploy/lab/targets.yml'), 'utf8'));
  for (const [at, node] of NODES.entries()) {
    const script = `for (const target of process.argv.slice(1))
      console.log(await (await fetch('http://' + target + '/metrics')).text())`;
    const scrape = ['node', '--input-type=module', '-e', script, ...targets[at].targets];
    const { stdout } = await (await container(`${node}-nats`)).exec(...scrape);
    expect(stdout.match(/^caravan_ready\{.*\} 1$/gm)).toHaveLength(6);
  }
});

test("the manual's way to send a command and to receive it works", async () => {
  await compose(['run', '--rm', '-T', 'control', 'send', '--to', 'ipn:3.1'], 'deploy the antenna');
  const receive = ['run', '--rm', '-T', 'spacecraft', 'recv', 'ipn:3.1', '--count', '1'];
  expect(await compose([...receive, '--timeout', '5m'])).toBe('deploy the antenna');
});

test('secured files cross intact, although containers are killed on the way', async () => {
  const { control, station, spacecraft } = operators;
  // More than one pass can carry, so a part waits at the station whenever this starts.
  const files = { bp7: randomBytes(6_000_000), bp6: randomBytes(300_000) };
  for (const [format, file] of Object.entries(files)) {
    await control.run(['send', '--to', 'ipn:3.2', '--format', format], file);
  }
  const holds = async () => (await station.json('bundles', 'list')).length > 0;
  await waitFor('the station to hold a part', holds, PATIENCE_MS);
  for (const [service, signal] of [
    ['station-nats', 'SIGKILL'],
    ['station-custody', 'SIGKILL'],
    ['spacecraft-keys', 'SIGKILL'],
    ['spacecraft-cla', 'SIGKILL'],
    ['station-cla', 'SIGTERM'],
    ['control-security', 'SIGTERM'],
  ]) {
    const one = await container(service);
    await one.handle.stop({ t: signal === 'SIGKILL' ? 0 : 25, signal });
    if (signal === 'SIGTERM') expect(await one.exitCode(), service).toBe(0);
    await one.handle.start();
  }
  const deliveries = await spacecraft.receive('ipn:3.2', 2);
  expect(deliveries.map(({ format }) => format).sort()).toEqual(['bp6', 'bp7']);
  for (const delivery of deliveries) {
    expect(delivery).toMatchObject({ signers: ['ipn:1.0'], encrypted: true });
    expect(readFileSync(delivery.file).equals(files[delivery.format])).toBe(true);
  }
});

test('after `down` and `up`, the keys and a waiting bundle are still there', async () => {
  const before = await Promise.all(NODES.map(keysOf));
  await operators.spacecraft.run(['send', '--to', 'ipn:1.1'], 'all is well');
  await compose(['down']);
  expect((await up()).match(/were paired before/g)).toHaveLength(3);
  expect(await Promise.all(NODES.map(keysOf))).toEqual(before);
  const [delivery] = await operators.control.receive('ipn:1.1', 1);
  expect(delivery).toMatchObject({ signers: ['ipn:3.0'], encrypted: true });
  expect(readFileSync(delivery.file, 'utf8')).toBe('all is well');
});
