import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { encode } from 'cborg';
import { BundleFormatError, createBundle, decodeBundle, encodeToBytes } from '../src/index.js';

export const CAPTURES = fileURLToPath(new URL('../../../test/fixtures/captures/', import.meta.url));

export const hex = (text) => Buffer.from(text.replace(/\s/g, ''), 'hex');
export const toHex = (bytes) => Buffer.from(bytes).toString('hex');
export const ascii = (text) => Buffer.from(text).toString('hex');
export const capture = (producer, name) => readFileSync(`${CAPTURES}${producer}/bundles/${name}`);
export const overTheWire = (bundle) => decodeBundle(encodeToBytes(bundle));

/** The bundle with nothing left of the bytes that it came from. */
export const forgetWire = ({ format, primary, blocks }) => ({
  format,
  primary: { ...primary, wire: undefined },
  blocks: blocks.map((block) => ({ ...block, wire: undefined })),
});

export const NOW_MS = Date.UTC(2026, 0, 2, 3, 4, 5);

export const made = (format, changes = {}) =>
  createBundle({
    format,
    source: 'ipn:1.1',
    destination: 'ipn:2.1',
    createdAtMs: NOW_MS,
    sequence: 7,
    lifetimeMs: 60_000,
    payload: Buffer.from('hello'),
    ...changes,
  });

/** Bit by bit, from the catalogue definitions, sharing nothing with the tables of the codec. */
export function referenceCrc(bits, bytes) {
  if (bits === 8) {
    let value = 0;
    for (const byte of bytes) {
      value ^= byte;
      for (let bit = 0; bit < 8; bit++) value = value & 0x80 ? (value << 1) ^ 0x107 : value << 1;
    }
    return Buffer.of(value);
  }
  const [polynomial, ones] = bits === 16 ? [0x8408n, 0xffffn] : [0x82f63b78n, 0xffffffffn];
  let value = ones;
  for (const byte of bytes) {
    value ^= BigInt(byte);
    for (let bit = 0; bit < 8; bit++) value = value & 1n ? (value >> 1n) ^ polynomial : value >> 1n;
  }
  return hex((value ^ ones).toString(16).padStart(bits / 4, '0'));
}

function withCrc(items, crcType) {
  if (crcType === 0) return encode(items);
  const zeroed = encode([...items, new Uint8Array(crcType * 2)]);
  return encode([...items, referenceCrc(crcType * 16, zeroed)]);
}

export const ipn = (...numbers) => [2, numbers];
export const cborBlock = (type, number, flags, data, crcType = 0) =>
  withCrc([type, number, flags, crcType, data], crcType);
export const cborPayload = (text = 'hello', crcType = 0) =>
  cborBlock(1, 1, 0, Buffer.from(text), crcType);

export function cborPrimary({
  flags = 0,
  crcType = 1,
  destination = ipn(2, 1),
  source = ipn(1, 1),
  reportTo = [1, 0],
  timestamp = [800_000_000_000, 0],
  lifetime = 60_000,
  fragment = [],
} = {}) {
  const items = [7, flags, crcType, destination, source, reportTo, timestamp, lifetime];
  return withCrc([...items, ...fragment], crcType);
}

/** A bp7 bundle that cborg has encoded. The payload is added unless `last` is given. */
export const cborBundle = (primary = {}, blocks = [], last = cborPayload()) =>
  Buffer.concat([hex('9f'), cborPrimary(primary), ...blocks, last, hex('ff')]);

/** A BIB (11) or BCB (12) with as much in it as this package reads. */
export const cborSecurity = (type, number, targets) =>
  cborBlock(type, number, 0, Buffer.concat([encode(targets), hex('0100 8202820100 80')]));

export function failureOf(read) {
  try {
    read();
  } catch (error) {
    if (error instanceof BundleFormatError) return error;
    throw error;
  }
  throw new Error('it was read without an error');
}
