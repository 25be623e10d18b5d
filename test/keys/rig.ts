import { execFile } from 'node:child_process';
import { copyFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { CryptoServiceClient, KeyServiceClient, KeyServiceService } from '@caravan/contracts';
import { createAuthority, issueCertificate, start } from '@caravan/keys';
import { findSoftHsm } from '@caravan/platform';
import { Metadata, status } from '@grpc/grpc-js';
import { keysChannel } from '../../libs/keys-rpc/src/index.js';
import { connectKeys } from '../../services/security/src/keys-client/index.js';
import {
  CAPTURES,
  freePort,
  startService,
  tempDir,
  testConfig,
  writeFiles,
} from '../harness/index.js';

export const SOFTHSM = findSoftHsm();
export const HOUR = 3_600_000;
export const DAY = 24 * HOUR;
export const MESSAGE = [Buffer.from('a message '), Buffer.from('in two parts')];
export const RSA_KEYS = join(CAPTURES, 'ibr-dtn/keys.jwks');

const HOLDERS = ['keys', 'security', 'gateway', 'operator', 'cla'];

export function file(contents, name = 'key', more = {}) {
  return { name, contents: Buffer.from(contents), format: '', kid: '', ...more };
}

export const rsaFile = (kid) => file(readFileSync(RSA_KEYS), 'keys.jwks', { kid });

export async function openssl(folder, command) {
  return (await promisify(execFile)('openssl', command.split(' '), { cwd: folder })).stdout;
}

/** A module keeps one token for the whole process, so each service in a test gets its own copy. */
export function ownModule() {
  const module = join(tempDir(), 'libsofthsm2.so');
  copyFileSync(SOFTHSM, module);
  return module;
}

/** Large payloads, kept in memory. `written` counts the bytes that were put into it. */
function memoryBlobs() {
  const blobs = [];
  const store = {
    written: 0,
    put(bytes) {
      const range = { blob: String(blobs.push(bytes) - 1), offset: 0, length: bytes.length };
      return { ranges: [range], length: bytes.length };
    },
    get: (data) => (data instanceof Uint8Array ? Buffer.from(data) : blobs[data.ranges[0].blob]),
    async *read(data) {
      const bytes = store.get(data);
      for (let at = 0; at < bytes.length; at += 300_001) yield bytes.subarray(at, at + 300_001);
    },
    writer() {
      const parts = [];
      return {
        write: async (part) => void ((store.written += part.length), parts.push(part)),
        finish: async () => store.put(Buffer.concat(parts)),
      };
    },
  };
  return store;
}

async function writeCredentials(folder) {
  const authority = await createAuthority('test');
  for (const holder of HOLDERS) {
    const subject = { commonName: holder, hosts: [holder], days: 1000 };
    const { cert, key } = await issueCertificate(authority, subject);
    const files = { 'ca.pem': authority.cert, 'cert.pem': cert, 'key.pem': key };
    writeFiles(join(folder, holder), files);
  }
}

export async function keysConfig(nats, settings = {}) {
  const config = testConfig(nats, settings);
  await writeCredentials(config.credentials);
  return config;
}

/** Rejects with the name of the status in front of the details. */
function promised(client, method, request, metadata) {
  return new Promise((resolve, reject) => {
    client[method](request, metadata, (error, response) =>
      error ? reject(new Error(`${status[error.code]}: ${error.details}`)) : resolve(response),
    );
  });
}

/** One replica of the real key service on a real token, in this process, with its real clients. */
export async function startReplica(shared, module = ownModule()) {
  const listen = `127.0.0.1:${await freePort('tcp')}`;
  const config = { ...shared, keys: { ...shared.keys, listen } };
  const events = [];
  process.env.CARAVAN_SOFTHSM = module;
  const service = await startService('keys', config, (context) => {
    const audit = Object.assign((event) => void events.push(event), { flush: async () => {} });
    return start({ ...context, audit });
  }).finally(() => (process.env.CARAVAN_SOFTHSM = SOFTHSM));

  const clients = [];
  const keep = (client) => (clients.push(client), client);
  function manage(holder, metadata = new Metadata()) {
    const client = keep(new KeyServiceClient(...keysChannel(config, holder)));
    const calls = Object.entries(KeyServiceService).map(([name, method]) => [
      name,
      (fields = {}) => {
        const request = { ...method.requestDeserialize(Buffer.alloc(0)), ...fields };
        return promised(client, name, request, metadata);
      },
    ]);
    return Object.fromEntries(calls);
  }
  const blobs = memoryBlobs();
  const api = manage('operator');
  return {
    config,
    module,
    events,
    blobs,
    api,
    manage,
    crypto: keep(connectKeys({ config, blobs })),
    rawClient: (holder) => keep(new CryptoServiceClient(...keysChannel(config, holder))),
    alarm: (name) => service.context.alarms.list().find((each) => each.name === name)?.message,
    addSecret: (name, owner, purpose, bytes, more = {}) =>
      api.importKeys({
        file: file(bytes, name, { format: 'raw' }),
        ...{ name, owner, purposes: [purpose], ...more },
      }),
    async states(name) {
      const { keys } = await api.listKeys({ withDestroyed: true });
      return keys.filter((key) => key.name === name).map(({ state }) => state);
    },
    async stop() {
      for (const client of clients) client.close();
      await service.stop();
    },
  };
}

export async function startKeys(nats, settings?) {
  return startReplica(await keysConfig(nats, settings));
}

export const macOf = (crypto, key) => crypto.mac({ key, hash: 'sha256', message: MESSAGE });

export const checkMac = (crypto, key, mac) =>
  crypto.verifyMac({ key, hash: 'sha256', message: MESSAGE, mac });

export const signatureOf = async (crypto, key, scheme = 'cms') =>
  (await crypto.sign({ key, scheme, message: MESSAGE })).signature;

export const checkSignature = (crypto, owner, signature, scheme = 'cms') =>
  crypto.verifySignature({ key: { owner }, scheme, message: MESSAGE, signature });

export function seal(crypto, key, plaintext, more = {}) {
  const shape = { cipher: 'aes-gcm', keyLengthBytes: 32, ivLength: 12 };
  return crypto.encrypt({ key, ...shape, items: [{ plaintext }], ...more });
}

export const open = (crypto, key, items, more = {}) =>
  crypto.decrypt({ key, cipher: 'aes-gcm', keyLengthBytes: 32, items, ...more });
