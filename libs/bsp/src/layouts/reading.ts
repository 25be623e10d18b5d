import { BundleFormatError, ByteReader, unlessMalformed } from '@caravan/bundle';
import type { PayloadRange } from '@caravan/protection';

/** The result of `read`, or what is wrong with the bytes. */
export function readOrExplain<T extends object>(read: () => T): T | string {
  try {
    return read();
  } catch (error) {
    if (error instanceof BundleFormatError) return error.message;
    throw error;
  }
}

/** An SDNV length, and that many bytes. */
export function readCounted(reader: ByteReader, field: string): Uint8Array {
  return reader.take(reader.sdnvSize(`${field} length`), field);
}

/** Exactly two SDNVs, an offset and a length. */
export function readRange(bytes: Uint8Array): PayloadRange | undefined {
  return unlessMalformed(() => {
    const reader = new ByteReader(bytes);
    const range = { offset: reader.sdnvSize('offset'), length: reader.sdnvSize('length') };
    reader.end('fragment range');
    return range;
  });
}
