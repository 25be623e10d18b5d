import { CRC_BYTES, crcMismatch, crcOf, crcOverField } from './crc.js';
import { isExternal, sliceData } from './data.js';
import { BundleReader, toBundleBytes } from './decode.js';
import { CborReader } from './encoding/cbor-reader.js';
import { BundleFormatError } from './errors.js';
import type { Block, Bundle, BundleBytes } from './model.js';

/** Where the payload's bytes lie, from the first bytes of a bundle. Throws if those are malformed. */
export function locatePayload(
  prefix: Uint8Array,
): { offset: number; length: number } | 'incomplete' {
  try {
    const reader = new BundleReader(toBundleBytes(prefix));
    const { length } = reader.seekPayload();
    return { offset: reader.position, length };
  } catch (error) {
    if (error instanceof BundleFormatError && error.truncated) return 'incomplete';
    throw error;
  }
}

/** The length of the first of several bundles that lie back to back. Throws if it is malformed. */
export function bundleLength(bytes: Uint8Array): number {
  const reader = new BundleReader(toBundleBytes(bytes));
  reader.readBlocks();
  return reader.position;
}

/** Checks the CRC of a payload that passes by in pieces. */
export interface PayloadCrcCheck {
  update(chunk: Uint8Array): void;
  /** Takes the bytes that follow the payload. Throws `BundleFormatError` if the CRC is wrong. */
  finish(tail: Uint8Array): void;
}

/**
 * @param head The bundle up to the first byte of its payload, or further.
 * @returns Undefined if the payload has no CRC.
 */
export function payloadCrcCheck(head: Uint8Array): PayloadCrcCheck | undefined {
  const reader = new BundleReader(toBundleBytes(head));
  const { crcType, length } = reader.seekPayload();
  const start = reader.blockAt;
  if (crcType === 'none') return undefined;
  const endsWithBreak = head[start] === 0x9f;
  const crcAt = reader.position + length;
  let computed = crcOf(crcType, head, 0, start, reader.position);
  return {
    update(chunk) {
      computed = crcOf(crcType, chunk, computed);
    },
    finish(tail) {
      const field = new CborReader(tail, 'payload block');
      field.bytesLength('CRC');
      let value = crcOverField(crcType, crcOf(crcType, tail, computed, 0, field.position));
      const stated = field.fixed(CRC_BYTES[crcType], 'CRC');
      if (endsWithBreak) value = crcOf(crcType, field.take(1, 'array'), value);
      if (stated === value) return;
      throw new BundleFormatError(crcAt, 'payload block, CRC', crcMismatch(crcType, stated, value));
    },
  };
}

/** What was read of a bundle whose bytes end early: its first blocks, and part of its payload. */
export function decodeThroughPayload(
  input: Uint8Array | BundleBytes,
): { bundle: Bundle; declaredLength: number } | undefined {
  const { head, payload } = toBundleBytes(input);
  if (locatePayload(head) === 'incomplete') return undefined;
  const reader = new BundleReader(toBundleBytes(head));
  const { length, ...fields } = reader.seekPayload();
  if (payload) reader.end('data');
  const received = payload ?? head.subarray(reader.position);
  const data = sliceData(received, 0, Math.min(received.length, length));
  const block: Block = { ...fields, crcType: isExternal(data) ? 'none' : fields.crcType, data };
  const bundle = {
    format: reader.format,
    primary: reader.primary,
    blocks: [...reader.blocks, block],
  };
  return { bundle, declaredLength: length };
}
