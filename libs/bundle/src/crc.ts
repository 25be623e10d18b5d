import { crc32c } from '@node-rs/crc32';
import type { CrcType } from './model.js';

export const CRC_BYTES: Readonly<Record<CrcType, number>> = {
  none: 0,
  crc8: 1,
  crc16: 2,
  crc32: 4,
};

/** Below this, the call into native code costs more than it saves. */
const NATIVE_FROM_BYTES = 96;
const ZEROS = new Uint8Array(4);

function table(step: (value: number) => number): Int32Array {
  return Int32Array.from({ length: 256 }, (_, value) => {
    for (let bit = 0; bit < 8; bit++) value = step(value);
    return value;
  });
}

const reflected = (polynomial: number): Int32Array =>
  table((value) => (value & 1 ? (value >>> 1) ^ polynomial : value >>> 1));

/** CRC-8 with polynomial 0x07, X.25 and Castagnoli. `invert` is the first and the final XOR. */
const ALGORITHMS = {
  crc8: { steps: table((value) => ((value << 1) ^ (value & 0x80 ? 7 : 0)) & 0xff), invert: 0 },
  crc16: { steps: reflected(0x8408), invert: 0xffff },
  crc32: { steps: reflected(0x82f63b78), invert: -1 },
};

/** The CRC of a range of bytes, carried on from `previous`, the CRC of what came before them. */
export function crcOf(
  type: CrcType,
  bytes: Uint8Array,
  previous = 0,
  start = 0,
  end = bytes.length,
): number {
  if (type === 'none') return 0;
  if (type === 'crc32' && end - start >= NATIVE_FROM_BYTES) {
    return crc32c(bytes.subarray(start, end), previous);
  }
  const { steps, invert } = ALGORITHMS[type];
  let value = previous ^ invert;
  for (let at = start; at < end; at++) value = steps[(value ^ bytes[at]!) & 0xff]! ^ (value >>> 8);
  return (value ^ invert) >>> 0;
}

/** Carries a CRC over its own field, which counts as zeros (RFC 9171 §4.3.1). */
export function crcOverField(type: CrcType, previous: number): number {
  return crcOf(type, ZEROS, previous, 0, CRC_BYTES[type]);
}

export function crcMismatch(type: CrcType, stated: number, computed: number): string {
  const hex = (value: number): string => value.toString(16).padStart(CRC_BYTES[type] * 2, '0');
  return `is ${hex(stated)}, but the block's bytes give ${hex(computed)}`;
}
