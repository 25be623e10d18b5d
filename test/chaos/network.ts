import { randomBytes } from 'node:crypto';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { keysApi } from '@caravan/client';
import { stringify } from 'yaml';
import { freePort, startCluster, tempDir, type TestNats } from '../harness/index.js';
import { Site } from './site.js';
import { SmallDisk } from './small-disk.js';
import { Wire } from './wire.js';

const [CRAFT, RELAY, CONTROL] = ['ipn:1.0', 'ipn:2.0', 'ipn:3.0'];
const DISK_BYTES = 384 * 2 ** 20;
const FRAGMENT_BYTES = 64_000;

const DATA = { administrative: false };
const POLICY = {
  protect: [{ when: { origin: 'local', ...DATA }, sign: true, encrypt: true }],
  accept: [{ when: { local: true, ...DATA }, signed: true, encrypted: true }],
};

/**
 *     craft ── wire ── relay ── wire ── control
 *
 * `craft` is a plain `caravan up`. The other two share a cluster of three servers, and have two
 * replicas of each service.
 */
export interface Network {
  readonly craft: Site;
  readonly relay: Site;
  readonly control: Site;
  readonly sites: readonly Site[];
  readonly servers: readonly TestNats[];
  readonly wires: readonly Wire[];
  /** Under the data folder of `craft`, and under the first server. */
  readonly disks: { readonly craft: SmallDisk; readonly server: SmallDisk } | undefined;
}

function saved(name: string, text: string): string {
  const file = join(tempDir(), name);
  writeFileSync(file, text, { mode: 0o600 });
  return file;
}

/** Contacts that outlast any step of a clock, so that the relay books volume for each bundle. */
function relayPlan(): string {
  const timeZero = new Date(Date.now() - 86_400_000).toISOString();
  const contact = (from: number, to: number): object => ({
    ...{ from, to, start: 0, duration: '3d', rate: '100MB/s' },
  });
  return saved('plan.yaml', stringify({ timeZero, contacts: [contact(2, 3), contact(3, 2)] }));
}

async function makeDisks(store: string): Promise<Network['disks']> {
  const [craft, server] = await Promise.all([1, 2].map(() => SmallDisk.make(DISK_BYTES)));
  if (craft === undefined || server === undefined) return undefined;
  mkdirSync(join(server.path, 'store'));
  symlinkSync(join(server.path, 'store'), join(store, 'server-0'));
  return { craft, server };
}

async function pair(one: Site, other: Site): Promise<void> {
  const [ours, theirs] = [one, other].map(({ client }) => keysApi(client.connection));
  const [{ fingerprint }, { card }] = await Promise.all(
    [ours, theirs].map(async (keys) => {
      await keys.generateKey({ name: 'signing', purpose: 'sign' });
      await keys.generateKey({ name: 'decryption', purpose: 'encrypt' });
      return keys.getCard();
    }),
  );
  const { keyPackage } = await ours.offerPairing({ card: Buffer.from(card) });
  await theirs.acceptPairing({ keyPackage: Buffer.from(keyPackage), fingerprint });
}

export async function startNetwork(program?: string): Promise<Network> {
  const store = tempDir();
  const disks = await makeDisks(store);
  const cluster = await startCluster([RELAY, CONTROL], { store });
  const ports = [await freePort(), await freePort()];
  const wires = await Promise.all(ports.map((port) => Wire.to(port)));
  const keys = ports.map(() => saved('hop.hex', randomBytes(32).toString('hex')));
  const url = (port: number): string => `tcpcl://127.0.0.1:${port}`;
  const common = {
    policy: saved('policy.yaml', stringify(POLICY)),
    storage: { minFreeDisk: '16MiB', history: '16MiB' },
    logLevel: process.env.CARAVAN_TEST_LOG ?? 'info',
  };
  const replicated = (id: string): object => ({ ...cluster.settingsFor(id), replicas: 2 });

  const craft = new Site('craft', CRAFT, {
    program,
    data: disks && join(disks.craft.path, 'data'),
    settings: {
      ...{ ...common, id: CRAFT },
      peers: [{ id: RELAY, url: url(wires[0].port), key: keys[0] }],
      routes: [{ to: CONTROL, via: RELAY }],
    },
  });
  const relay = new Site('relay', RELAY, {
    program,
    settings: {
      ...{ ...common, ...replicated(RELAY), plan: relayPlan(), listen: [url(ports[0])] },
      peers: [
        { id: CRAFT, key: keys[0] },
        { id: CONTROL, url: `${url(wires[1].port)}?maxBundleSize=${FRAGMENT_BYTES}`, key: keys[1] },
      ],
    },
  });
  const control = new Site('control', CONTROL, {
    program,
    settings: {
      ...{ ...common, ...replicated(CONTROL), listen: [url(ports[1])] },
      peers: [{ id: RELAY, key: keys[1] }],
      routes: [{ to: CRAFT, via: RELAY }],
    },
  });
  const sites = [craft, relay, control];
  await Promise.all(sites.map((site) => site.start()));
  await pair(craft, control);
  return { craft, relay, control, sites, servers: cluster.servers, wires, disks };
}
