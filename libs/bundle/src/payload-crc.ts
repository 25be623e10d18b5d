// The encoder cannot read a payload that is stored apart, so that one gets its CRC afterwards.
import { hasBlockFlag, payloadBlock } from './blocks.js';
import { crcOf } from './crc.js';
import { isExternal } from './data.js';
import { decodeBundle } from './decode.js';
import { encodeBundle, encodeParts } from './encode.js';
import { blockHeader, crcField } from './formats/bp7.js';
import type { Bundle } from './model.js';
import { isSecurityTarget } from './security-targets.js';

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
