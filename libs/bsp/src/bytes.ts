import { lowBits, type Uint } from '@caravan/bundle';

export function u32(value: number): Uint8Array {
  const bytes = Buffer.allocUnsafe(4);
  bytes.writeUInt32BE(value);
  return bytes;
}

export function u64(value: Uint): Uint8Array {
  const bytes = Buffer.allocUnsafe(8);
  bytes.writeBigUInt64BE(BigInt(value));
  return bytes;
}

export function masked(flags: Uint, mask: number): number {
  return lowBits(flags) & mask;
}

export function withLength(bytes: Uint8Array): Uint8Array[] {
  return [u32(bytes.length), bytes];
}
