import { createPrivateKey } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  createBundle,
  decodeBundle,
  encodeToBytes,
  nodeOf,
  payloadOf,
  withBlocks,
} from '@caravan/bundle';
import { cryptoFromFiles, memoryCrypto } from '@caravan/keys';
import { CAPTURES } from '../harness/index.js';

export { verifyAll } from '../../cli/src/verify/verdict.js';

export const hex = (text) => Buffer.from(text.replace(/\s/g, ''), 'hex');
export const hexOf = (...parts) => Buffer.concat(parts.flat()).toString('hex');
export const textOf = (bundle) => Buffer.from(payloadOf(bundle)).toString();
export const typesOf = (bundle) => bundle.blocks.map(({ type }) => type);
export const resultsOf = ({ checks }) => checks.map(({ kind, result }) => `${kind} ${result}`);

export const capturePath = (...path) => join(CAPTURES, ...path);
export const capture = (...path) => readFileSync(capturePath(...path));
export const captureKeys = (producer) => cryptoFromFiles([capturePath(producer, 'keys.jwks')]);

export function jwkOf(producer, kid) {
  return JSON.parse(capture(producer, 'keys.jwks').toString()).keys.find((key) => key.kid === kid);
}

export function privateKeyOf(producer, kid) {
  return createPrivateKey({ key: jwkOf(producer, kid), format: 'jwk' });
}

export function secrets(named, options?) {
  const entries = Object.entries(named).map(([name, bytes]) => ({ kind: 'secret', name, bytes }));
  return memoryCrypto([{ file: 'test', revocationLists: [], entries }], options);
}

/** The bundle as the next node sees it. */
export const overTheWire = (bundle) => decodeBundle(encodeToBytes(bundle));

export function plain(format = 'bp6', payload = 'hello', extensions = [], rest = {}) {
  const bundle = createBundle({
    format,
    source: 'dtn://alpha/send',
    destination: 'dtn://bravo/recv',
    createdAtMs: Date.UTC(2026, 0, 1),
    sequence: 1,
    lifetimeMs: 3_600_000,
    payload: Buffer.from(payload),
    ...rest,
  });
  const isNumbered = format.startsWith('bp7');
  const added = extensions.map((block, index) => ({
    flags: 0,
    crcType: 'none',
    number: isNumbered ? 20 + index : undefined,
    data: Buffer.from(`extension ${index}`),
    ...block,
  }));
  return overTheWire(withBlocks(bundle, [...added, ...bundle.blocks]));
}

/** The bundle of an outcome that has to be a success, as the next node sees it. */
export async function sent(outcome) {
  const settled = await outcome;
  if (!settled.ok) throw new Error(`${settled.reason}: ${settled.detail}`);
  return overTheWire(settled.bundle);
}

/** A node `dtn://NAME` that accepts what is addressed to it, with the IBR-DTN key of its name. */
export function node(name, { decision = {}, transit = false, ...rest } = {}) {
  return {
    decide({ kind, source, destination }) {
      const key = { name: kind === 'pib' ? nodeOf(source).slice('dtn://'.length) : name };
      if (nodeOf(destination) === `dtn://${name}`) return { role: 'acceptor', key, ...decision };
      return transit ? { role: 'verifier', key, ...decision } : undefined;
    },
    ...rest,
  };
}

export function flipped(bytes, at, mask = 0x01) {
  const copy = Buffer.from(bytes);
  copy[at] ^= mask;
  return copy;
}

/** Where a view lies in the bytes that it was decoded from. */
export const offsetIn = (bytes, view) => view.byteOffset - bytes.byteOffset;
