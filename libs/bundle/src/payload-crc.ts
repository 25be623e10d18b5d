// The codecs cannot read a payload that is stored apart, so its CRC is checked and added here.
import { hasBlockFlag, payloadBlock } from './blocks.js';
import { CRC_BYTES, crcMismatch, crcOf, crcOverField } from './crc.js';
import { isExternal } from './data.js';
import { BundleReader, decodeBundle, toBundleBytes } from './decode.js';
import { encodeBundle, encodeParts } from './encode.js';
import { CborReader } from './encoding/cbor-reader.js';
import { BundleFormatError } from './errors.js';
import { blockHeader, crcField } from './formats/bp7.js';
import type { Bundle } from './model.js';
import { isSecurityTarget } from './security-targets.js';

/** Checks the CRC of a payload that passes by in pieces. */
export interface PayloadCrcCheck {
  update(chunk: Uint8Array): void;
  /** The CRC of the block's header and of the chunks until now. */
  soFar(): number;
  /**
   * Takes the bytes that follow the payload. Throws `BundleFormatError` if the CRC is wrong.
   * @param soFar Of another check, which the payload has passed by in place of this one.
   */
  finish(tail: Uint8Array, soFar?: number): void;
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
    soFar: () => computed,
    finish(tail, soFar = computed) {
      const field = new CborReader(tail, 'payload block');
      field.bytesLength('CRC');
      let value = crcOverField(crcType, crcOf(crcType, tail, soFar, 0, field.position));
      const stated = field.fixed(CRC_BYTES[crcType], 'CRC');
      if (endsWithBreak) value = crcOf(crcType, field.take(1, 'array'), value);
      if (stated === value) return;
      throw new BundleFormatError(crcAt, 'payload block, CRC', crcMismatch(crcType, stated, value));
    },
  };
}

/** The most by which `payloadCrcAdder` makes a bundle grow. */
export const PAYLOAD_CRC_BYTES = 5;

/** Whether a bp7 payload is stored apart, and nothing would show that it was damaged on the way. */
export function lacksPayloadCrc(bundle: Bundle): boolean {
  if (bundle.format !== 'bp7') return false;
  const block = payloadBlock(bundle);
  if (!isExternal(block.data) || block.crcType !== 'none') return false;
  // ION miscomputes the CRC of a block that has the discard flag.
  return !isSecurityTarget(bundle, block) && !hasBlockFlag('bp7', block, 'discard');
}

export interface PayloadCrcAdder {
  update(chunk: Uint8Array): void;
  /** Once the whole payload has passed by: the bundle, with CRC-32C on it. */
  finish(): Bundle;
}

/** For a bundle of which `lacksPayloadCrc` holds. */
export function payloadCrcAdder(bundle: Bundle): PayloadCrcAdder {
  const { head, payload, tail } = encodeBundle(bundle);
  const old = encodeParts(bundle).blocks.find(({ data }) => isExternal(data))!;
  const header = blockHeader(old.block, old.block.flags, 'crc32');
  let crc = crcOf('crc32', header);
  return {
    update: (chunk) => void (crc = crcOf('crc32', chunk, crc)),
    finish: () =>
      decodeBundle({
        head: Buffer.concat([head.subarray(0, -old.header.length), header]),
        payload,
        tail: Buffer.concat([crcField('crc32', crc), tail.subarray(old.trailer.length)]),
      }),
  };
}
