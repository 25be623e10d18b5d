import { join } from 'node:path';
import {
  busAddress,
  BusNames,
  parseAddress,
  SERVICE_NAMES,
  type Config,
  type ServiceName,
} from '@caravan/platform';
import { nkeys } from '@nats-io/transport-node';
import { busAccounts } from './bus-accounts.js';
import { ensureAuthority, ensureCertificate } from './certificates.js';
import { readIfPresent, updatePrivateFile, writePrivateFile } from './files.js';

export const HOLDERS = [...SERVICE_NAMES, 'operator', 'nats'] as const;
type Holder = (typeof HOLDERS)[number];

const LOOPBACK = ['localhost', '127.0.0.1', '::1'];
const EVERYWHERE = ['0.0.0.0', '::'];

/** The names under which a holder is reached. */
function hostsOf(holder: Holder, config: Config): string[] {
  const hostsIn = (...addresses: (string | undefined)[]): string[] =>
    addresses.flatMap((address) => (address === undefined ? [] : [parseAddress(address).host]));
  const named: Partial<Record<Holder, string[]>> = {
    gateway: hostsIn(config.api.listen),
    keys: hostsIn(config.keys.listen, config.keys.address),
    nats: config.bus.servers.map((server) => busAddress(server).host),
  };
  const hosts = named[holder];
  if (hosts === undefined) return [];
  return [...new Set([holder, ...LOOPBACK, ...hosts])].filter((host) => !EVERYWHERE.includes(host));
}

/** Makes a service's NKey if it has none, and returns the public half. */
async function ensureBusKey(folder: string): Promise<string> {
  const [seedFile, publicFile] = [join(folder, 'bus.nk'), join(folder, 'bus.pub')];
  const [seed, publicKey] = await Promise.all([seedFile, publicFile].map(readIfPresent));
  if (seed && publicKey) return publicKey;
  const pair = nkeys.createUser();
  // The seed is written last: once it is there, so is its public half.
  await writePrivateFile(publicFile, pair.getPublicKey());
  await writePrivateFile(seedFile, Buffer.from(pair.getSeed()).toString());
  return pair.getPublicKey();
}

export interface Credentials {
  /** The node's entries for the `accounts` block of a NATS server. They hold no secret. */
  readonly accounts: string;
  /** The holders that were given a new certificate. */
  readonly issued: readonly string[];
}

export const accountsFile = (credentials: string): string =>
  join(credentials, 'nats', 'accounts.conf');

/** Makes whatever credentials the node lacks, and keeps the rest. It may be killed at any point. */
export async function ensureCredentials(config: Config): Promise<Credentials> {
  const { credentials } = config;
  await ensureAuthority(credentials, config.id);
  const renewed = await Promise.all(
    HOLDERS.map((holder) => ensureCertificate(credentials, holder, hostsOf(holder, config))),
  );
  const publicKeys = await Promise.all(
    SERVICE_NAMES.map(async (name) => [name, await ensureBusKey(join(credentials, name))]),
  );
  const accounts = busAccounts(
    new BusNames(config),
    Object.fromEntries(publicKeys) as Record<ServiceName, string>,
  );
  await updatePrivateFile(accountsFile(credentials), accounts);
  return { accounts, issued: HOLDERS.filter((_, at) => renewed[at]) };
}
