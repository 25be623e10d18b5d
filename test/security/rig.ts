// Nodes that enforce a policy in this process, over the real engines with keys in memory.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  createBundle,
  decodeBundle,
  encodeBundle,
  FORMAT_NAMES,
  isExternal,
  nodeOf,
  payloadOf,
  toBundleBytes,
  type Bundle,
  type BundleBytes,
} from '@caravan/bundle';
import { memoryCrypto, readKeyFile } from '@caravan/keys';
import { admit, Policy, seal, submit } from '@caravan/policy';
import { expect } from 'vitest';
import { CAPTURES } from '../harness/index.js';

export const capture = (path) => toBundleBytes(readFileSync(join(CAPTURES, path)));
export const ibrKeys = await readKeyFile(join(CAPTURES, 'ibr-dtn/keys.jwks'));
export const hdtnKeys = await readKeyFile(join(CAPTURES, 'hdtn/keys.jwks'));
export const secretOf = (file, name) => file.entries.find((entry) => entry.name === name).bytes;
export const secretBetween = (a, b) => createHash('sha256').update([a, b].sort().join()).digest();

const blobs = new Map();

const blobStore = {
  async *read(data) {
    if (!isExternal(data)) return yield data;
    for (const { blob, offset, length } of data.ranges) {
      yield blobs.get(blob).subarray(offset, offset + length);
    }
  },
  writer() {
    const chunks = [];
    return {
      write: async (chunk) => void chunks.push(Buffer.from(chunk)),
      finish: async () => store(Buffer.concat(chunks)),
    };
  },
};

export function store(bytes) {
  const blob = `blob-${blobs.size}`;
  blobs.set(blob, bytes);
  return { ranges: [{ blob, offset: 0, length: bytes.length }], length: bytes.length };
}

export function contentOf(data) {
  if (!isExternal(data)) return Buffer.from(data);
  const part = ({ blob, offset, length }) => blobs.get(blob).subarray(offset, offset + length);
  return Buffer.concat(data.ranges.map(part));
}

export const textOf = (bundle: Bundle) => contentOf(payloadOf(bundle)).toString();

export function wireOf(bundle: Bundle) {
  const { head, payload, tail } = encodeBundle(bundle);
  return Buffer.concat([head, payload ? contentOf(payload) : Buffer.alloc(0), tail]);
}

/** Key files give a secret no owner. Here each has one, as it does in a token. */
export function cryptoOf(secrets, files = []) {
  const entries = Object.entries(secrets).map(([name, bytes]) => ({ kind: 'secret', name, bytes }));
  const engine = memoryCrypto([{ file: 'secrets', revocationLists: [], entries }, ...files], {
    data: blobStore,
  });
  const named = (key) => {
    if (key.wrapping === 'aes-kw' && key.recipient)
      return { ...key, recipient: named(key.recipient) };
    if (key.wrapping === 'aes-kw') return { ...key, recipients: key.recipients.map(named) };
    if (key.wrapping) return key;
    return { name: `${key.name ?? key.owner}${key.previous ? ' previous' : ''}` };
  };
  const bySecret = (method) => (request) => engine[method]({ ...request, key: named(request.key) });
  return {
    mac: bySecret('mac'),
    verifyMac: bySecret('verifyMac'),
    encrypt: bySecret('encrypt'),
    decrypt: bySecret('decrypt'),
    sign: (request) => engine.sign(request),
    verifySignature: (check) => engine.verifySignature(check),
  };
}

let sequence = 0;

export function newBundle(format, source, destination, payload = 'telemetry', more = {}) {
  return createBundle({
    format,
    source,
    destination,
    createdAtMs: Date.now(),
    sequence: sequence++,
    lifetimeMs: 3_600_000,
    payload: typeof payload === 'string' ? Buffer.from(payload) : payload,
    ...more,
  });
}

const bytesOf = (input): BundleBytes => ('format' in input ? encodeBundle(input) : input);

/** `shares` lists the nodes with which it has a secret. `secrets` adds others, by owner or name. */
export function nodeWith(id, { policy = '', shares = [], secrets = {}, files = [], ...more } = {}) {
  const all = {
    ...Object.fromEntries(shares.map((peer) => [peer, secretBetween(id, peer)])),
    ...secrets,
  };
  const enforcer = {
    policy: new Policy('policy.yaml', policy || 'version: 1'),
    crypto: cryptoOf(all, files),
    payloads: { inlineBytes: 1024, read: blobStore.read, write: async (bytes) => store(bytes) },
    limits: { securityBlocks: 256, layers: 8, rsaOperations: 64, nesting: 4 },
    peers: shares,
    isLocal: (endpoint) => nodeOf(endpoint) === id,
    idFor: () => id,
    nowMs: () => Date.now(),
    nextSequence: async () => sequence++,
    affordsRsa: () => true,
    isRotating: async ({ owner }) => `${owner} previous` in all,
    ...more,
  };
  const node = {
    id,
    enforcer,
    admit: (input, neighbour, arrival = {}) =>
      admit(
        bytesOf(input),
        { neighbour, tls: false, link: 'tcpcl', formats: FORMAT_NAMES, ...arrival },
        enforcer,
      ),
    submit: (bundle) => submit(bytesOf(bundle), enforcer),
    seal: (input, nextHop, departure = {}) =>
      seal(
        bytesOf(input),
        { nextHop, tls: false, link: 'tcpcl', maxBytes: Infinity, ...departure },
        enforcer,
      ),
    /** What the next hop reads from the link. */
    async sealed(input, nextHop, departure = {}) {
      const { parts } = passes(await node.seal(input, nextHop, departure));
      expect(parts).toHaveLength(1);
      return decodeBundle(encodeBundle(parts[0]));
    },
  };
  return node;
}

export function passes(judgement) {
  if (!judgement.ok) throw new Error(`${judgement.reason}: ${judgement.detail}`);
  return judgement;
}

/** Sends a bundle from the first node to the last. Returns the last judgement and what each link saw. */
export async function carry(bundle, ...path) {
  let judgement = await path[0].submit(bundle);
  const links = [];
  for (let at = 1; at < path.length && judgement.ok; at++) {
    links.push(await path[at - 1].sealed(judgement.bundle, path[at].id));
    judgement = await path[at].admit(links.at(-1), path[at - 1].id);
  }
  return { ...judgement, links };
}

/** The same bundle with one bit of its payload changed, and no CRC to give that away. */
export function forged(bundle: Bundle): Bundle {
  const flip = (block) => {
    const data = contentOf(block.data);
    data[data.length - 1] ^= 1;
    return { ...block, data, wire: undefined };
  };
  return {
    ...bundle,
    blocks: bundle.blocks.map((block) => (block.type === 1 ? flip(block) : block)),
  };
}

export const typesOf = (bundle: Bundle) => bundle.blocks.map(({ type }) => type);
