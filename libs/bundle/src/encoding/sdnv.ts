import { BundleEncodeError, BundleFormatError } from '../errors.js';
import { MAX_SDNV_BYTES } from '../limits.js';
import type { Uint } from '../model.js';
import { isUint, MAX_UINT, toUint } from '../uint.js';

/** Seven bytes hold 49 bits, which a double adds up exactly. */
const EXACT_BYTES = 7;

export function requireUint(value: Uint): void {
  if (!isUint(value)) throw new BundleEncodeError(`${value} is not an integer from 0 to 2^64-1`);
}

export function sdnvLength(value: Uint): number {
  requireUint(value);
  if (typeof value === 'bigint') return Math.ceil(value.toString(2).length / 7);
  let length = 1;
  for (let limit = 128; value >= limit; limit *= 128) length++;
  return length;
}

/** Writes an SDNV (RFC 6256) and returns the offset after it. */
export function writeSdnv(target: Uint8Array, offset: number, value: Uint): number {
  const end = offset + sdnvLength(value);
  let rest = value;
  for (let at = end - 1; at >= offset; at--) {
    const digit = typeof rest === 'number' ? rest % 128 : Number(rest & 127n);
    target[at] = at === end - 1 ? digit : digit | 0x80;
    rest = typeof rest === 'number' ? (rest - digit) / 128 : rest >> 7n;
  }
  return end;
}

export function encodeSdnv(value: Uint): Uint8Array {
  const bytes = Buffer.allocUnsafe(sdnvLength(value));
  writeSdnv(bytes, 0, value);
  return bytes;
}

/** Reads an SDNV. Undefined if the bytes end inside it. Throws if it is above 2^64-1. */
export function decodeSdnv(
  bytes: Uint8Array,
  offset = 0,
): { value: Uint; length: number } | undefined {
  let value: Uint = 0;
  for (let length = 1; length <= MAX_SDNV_BYTES; length++) {
    const byte = bytes[offset + length - 1];
    if (byte === undefined) return undefined;
    if (length <= EXACT_BYTES) {
      value = Number(value) * 128 + (byte & 0x7f);
    } else {
      value = (BigInt(value) << 7n) | BigInt(byte & 0x7f);
      if (value > MAX_UINT) throw new BundleFormatError(offset, 'SDNV', 'is above 2^64-1');
    }
    if (byte < 0x80) return { value: typeof value === 'bigint' ? toUint(value) : value, length };
  }
  throw new BundleFormatError(offset, 'SDNV', `is longer than ${MAX_SDNV_BYTES} bytes`);
}
