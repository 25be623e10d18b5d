// A live IBR-DTN. CARAVAN_IBRDTN names the folder that has its sbin/dtnd and bin/. The daemon binds
// to loopback, with discovery off.
import { spawn } from 'node:child_process';
import { generateKeyPairSync, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { stringify } from 'yaml';
import { endProcess, freePort, startNode, tempDir, tempFile } from '../harness/index.js';
import { delivery, refusalsOf, until, withLog } from './peer.js';

const IBRDTN = process.env.CARAVAN_IBRDTN;
if (!IBRDTN)
  console.warn('CARAVAN_IBRDTN is not set: RFC 6257 is not tried against a live IBR-DTN');

/** The bits of its `security_level`: what it requires of every bundle. */
const LEVEL = { authenticated: 1, encrypted: 2, signed: 4 };

/** Each case has a daemon of its own. `wrong` names the key of which it holds another. */
const CASES = [
  { name: 'a BAB between dtn nodes', id: 'dtn://hop' },
  { name: 'BAB, PIB and PCB between dtn nodes', id: 'dtn://all', endToEnd: true },
  { name: 'BAB, PIB and PCB between ipn nodes', id: 'ipn:30.0', endToEnd: true },
  {
    ...{ name: 'BAB key', id: 'dtn://wrong-secret', wrong: 'secret' },
    ...{ complaint: /invalid authentication/, reason: 'bab-invalid' },
  },
  {
    ...{ name: 'public key for us', id: 'dtn://wrong-public', endToEnd: true, wrong: 'ours' },
    ...{ complaint: /invalid signature/, reason: 'pcb-invalid' },
  },
  {
    ...{ name: 'key pair of its own', id: 'dtn://wrong-private', endToEnd: true, wrong: 'its' },
    ...{ complaint: /Decryption of bundle failed/, reason: 'pib-invalid' },
  },
];

const newPair = () =>
  generateKeyPairSync('rsa', {
    modulusLength: 2048,
    publicKeyEncoding: { type: 'spki', format: 'pem' },
    privateKeyEncoding: { type: 'pkcs1', format: 'pem' },
  });
const isIpn = (node) => node.startsWith('ipn:');
const ourIdFor = (node) => (isIpn(node) ? 'ipn:1.0' : 'dtn://caravan');
const endpointOf = (node, service) =>
  isIpn(node) ? node.replace(/0$/, service) : `${node}/${service}`;

async function startIbrDtn({ id, port, endToEnd, keys: right, wrong }) {
  const cwd = tempDir();
  const others = { secret: () => randomBytes(20), ours: newPair, its: newPair };
  const keys = { ...right, ...(wrong && { [wrong]: others[wrong]() }) };
  // It names a key's file after the node's ID, in hexadecimal.
  const keyFile = (node, type) => join(cwd, 'keys', `${Buffer.from(node).toString('hex')}.${type}`);
  mkdirSync(join(cwd, 'keys'));
  writeFileSync(join(cwd, 'bab.key'), keys.secret);
  writeFileSync(keyFile(id, 'pkey'), keys.its.privateKey);
  writeFileSync(keyFile(id, 'pub'), keys.its.publicKey);
  writeFileSync(keyFile(ourIdFor(id), 'pub'), keys.ours.publicKey);
  const socket = join(cwd, 'api');
  const settings = {
    ...{ local_uri: id, api_socket: socket, routing: 'default', net_interfaces: 'near' },
    ...{ net_near_type: 'tcp', net_near_interface: 'lo', net_near_port: port },
    security_level: LEVEL.authenticated + (endToEnd ? LEVEL.encrypted + LEVEL.signed : 0),
    ...{ security_path: join(cwd, 'keys'), security_bab_default_key: join(cwd, 'bab.key') },
  };
  const lines = Object.entries(settings).map(([name, value]) => `${name} = ${value}\n`);
  writeFileSync(join(cwd, 'dtnd.conf'), lines.join(''));

  const run = (program, ...args) => {
    const process = withLog(spawn(join(IBRDTN, program), args, { cwd }));
    onTestFinished(() => endProcess(process.child, 'SIGKILL'));
    return process;
  };
  const daemon = run('sbin/dtnd', '-c', 'dtnd.conf', '--nodiscovery');
  await until(
    "IBR-DTN's API",
    () => existsSync(socket),
    () => daemon.log,
  );
  const inbox = join(cwd, 'inbox');
  const receiver = run('bin/dtnrecv', '-U', socket, '--name', '7', '--file', inbox);
  return {
    daemon,
    received: () => (receiver.child.exitCode === 0 ? readFileSync(inbox) : undefined),
    async send(to, payload) {
      const asks = endToEnd ? ['--sign', '--encrypt'] : [];
      const sender = run('bin/dtnsend', '-U', socket, '--src', '8', ...asks, to, tempFile(payload));
      expect((await once(sender.child, 'exit'))[0], sender.log).toBe(0);
    },
  };
}

describe.skipIf(!IBRDTN)('a live IBR-DTN', () => {
  let node;

  beforeAll(async () => {
    const ours = newPair();
    for (const one of CASES) {
      one.port = await freePort('tcp');
      one.keys = { ours, its: newPair(), secret: randomBytes(20) };
    }
    const far = CASES.filter(({ endToEnd }) => endToEnd).map(({ id }) => id);
    // Its daemon cannot open a PCB that holds a PIB.
    const policy = {
      hops: [{ dialect: 'ibr-dtn' }],
      protect: [{ when: { destination: far }, sign: true, encrypt: true, order: 'encrypt-first' }],
      accept: [{ when: { source: far }, signed: true, encrypted: true }],
    };
    // A node of IBR-DTN has one key pair for both purposes, so each key is imported twice.
    const rsaKeys = [
      ['dtn://caravan', ours.privateKey],
      ...CASES.map(({ id, keys }) => [id, keys.its.publicKey]),
    ].flatMap(([owner, pem]) =>
      ['sign', 'encrypt'].map((purpose) => ({
        name: `${owner}/${purpose}`,
        owner,
        purpose,
        file: tempFile(pem),
      })),
    );
    node = await startNode({
      args: ['--policy', tempFile(stringify(policy))],
      settings: {
        ...{ id: 'dtn://caravan', aliases: ['ipn:1.0'], format: 'bp6' },
        peers: CASES.map(({ id, port, keys }) => ({
          id,
          url: `tcpclv3://127.0.0.1:${port}`,
          key: tempFile(keys.secret.toString('hex')),
        })),
        keys: { import: rsaKeys },
        links: { maxRedialDelay: '500ms' },
      },
    });
  }, 240_000);

  async function exchange(one) {
    const ibr = await startIbrDtn(one);
    const [outward, inward] = [randomBytes(300_000), randomBytes(300_000)];
    const here = endpointOf(ourIdFor(one.id), String(10 + CASES.indexOf(one)));
    await ibr.send(here, inward);
    const sent = await node.cli(['send', '--from', here, '--to', endpointOf(one.id, '7')], {
      input: outward,
    });
    expect(sent.status, sent.stderr).toBe(0);
    return { ibr, outward, inward, here, logs: () => ibr.daemon.log + node.up.stderr };
  }

  it.each(CASES.filter(({ wrong }) => !wrong))('accepts, and has us accept, $name', async (one) => {
    const { ibr, outward, inward, here, logs } = await exchange(one);
    expect((await until('IBR-DTN to deliver', ibr.received, logs)).equals(outward)).toBe(true);
    const got = await delivery(node, here);
    const { id, endToEnd = false } = one;
    expect(got, logs()).toMatchObject({ signers: endToEnd ? [id] : [], encrypted: endToEnd });
    expect(Buffer.from(got.payload, 'base64').equals(inward)).toBe(true);
  });

  it.each(CASES.filter(({ wrong }) => wrong))(
    'delivers nothing either way with a wrong $name',
    async (one) => {
      const { ibr, here, logs } = await exchange(one);
      await until("IBR-DTN's complaint", () => one.complaint.test(ibr.daemon.log), logs);
      await until(one.reason, () => refusalsOf(node, one.id).includes(one.reason), logs);
      expect([ibr.received(), await delivery(node, here, { poll: true })]).toEqual([
        undefined,
        undefined,
      ]);
    },
  );
});
