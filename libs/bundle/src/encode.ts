import { bytesLength, isExternal, joinBytes, NO_BYTES } from './data.js';
import { DecodedBundle } from './decode.js';
import { BundleEncodeError } from './errors.js';
import { BLOCK_FLAG, type Codec, PAYLOAD_TYPE } from './formats/codec.js';
import { FORMATS } from './formats/table.js';
import { BlockWire } from './formats/wire.js';
import type { Block, Bundle, BundleBytes, Data, ExternalData, Primary, Uint } from './model.js';
import { withFlag } from './uint.js';

/** A block on the wire: `header`, `data`, `trailer`. */
export interface EncodedBlock {
  readonly block: Block;
  readonly header: Uint8Array;
  readonly data: Data;
  readonly trailer: Uint8Array;
}

/** A bundle on the wire, piece by piece and in this order. Only bp7 has an opening and a closing. */
export interface EncodedParts {
  readonly opening: Uint8Array;
  readonly primary: Uint8Array;
  readonly blocks: readonly EncodedBlock[];
  readonly closing: Uint8Array;
}

function writeBlock(codec: Codec, primary: Primary, block: Block, flags: Uint): EncodedBlock {
  const { data } = block;
  const wire = flags === block.flags ? BlockWire.of(block, primary) : undefined;
  if (wire) return { block, header: wire.header, data, trailer: wire.trailer };
  const header = codec.writeHeader(block, flags, primary);
  return { block, header, data, trailer: codec.writeTrailer?.(block, header) ?? NO_BYTES };
}

/** The block's flags, with that of the last block put right in the formats that have one. */
function flagsAt({ format, blocks }: Bundle, { flags }: Block, index: number): Uint {
  const lastBlockFlag = FORMATS[format].blockFlags & BLOCK_FLAG.lastBlock;
  return withFlag(flags, lastBlockFlag, index === blocks.length - 1);
}

/** The bytes that `encodeBundle` joins. Whatever has not changed is as it was received. */
export function encodeParts(bundle: Bundle): EncodedParts {
  const { codec } = FORMATS[bundle.format];
  const primary = codec.accommodate?.(bundle.primary, bundle.blocks) ?? bundle.primary;
  return {
    opening: codec.opening,
    primary: primary.wire ?? codec.writePrimary(primary),
    blocks: bundle.blocks.map((block, index) =>
      writeBlock(codec, primary, block, flagsAt(bundle, block, index)),
    ),
    closing: codec.closing,
  };
}

/** The primary block alone, as it goes on the wire. */
export function encodePrimary(bundle: Bundle): Uint8Array {
  const { codec } = FORMATS[bundle.format];
  const primary = codec.accommodate?.(bundle.primary, bundle.blocks) ?? bundle.primary;
  return primary.wire ?? codec.writePrimary(primary);
}

/**
 * One block with its flags as they are, for a security block to hold. In bp6 its EID references are
 * offsets into the dictionary of `bundle`, so the block has to be, or to have been, in that bundle.
 */
export function encodeBlock(bundle: Bundle, block: Block): Uint8Array {
  const { codec } = FORMATS[bundle.format];
  const primary = codec.accommodate?.(bundle.primary, [...bundle.blocks, block]) ?? bundle.primary;
  const { header, data, trailer } = writeBlock(codec, primary, block, block.flags);
  if (isExternal(data)) throw new BundleEncodeError('the data of this block is not in memory');
  return Buffer.concat([header, data, trailer]);
}

/** For a bundle that came from `decodeBundle` and has not changed, the bytes that it came from. */
export function encodeBundle(bundle: Bundle): BundleBytes {
  const received = DecodedBundle.bytesOf(bundle);
  if (received) return received;
  const { codec } = FORMATS[bundle.format];
  const primary = codec.accommodate?.(bundle.primary, bundle.blocks) ?? bundle.primary;
  const head = [codec.opening, primary.wire ?? codec.writePrimary(primary)];
  let pieces = head;
  let payload: ExternalData | undefined;
  for (let index = 0; index < bundle.blocks.length; index++) {
    const block = bundle.blocks[index]!;
    const flags = flagsAt(bundle, block, index);
    const unchanged = flags === block.flags ? BlockWire.of(block, primary)?.whole : undefined;
    if (unchanged) {
      pieces.push(unchanged);
      continue;
    }
    const { header, data, trailer } = writeBlock(codec, primary, block, flags);
    pieces.push(header);
    if (!isExternal(data)) {
      pieces.push(data, trailer);
    } else if (block.type === PAYLOAD_TYPE && !payload) {
      payload = data;
      pieces = [trailer];
    } else {
      throw new BundleEncodeError(`a block of type ${block.type} cannot have external data`);
    }
  }
  pieces.push(codec.closing);
  return { head: joinBytes(head), payload, tail: payload ? joinBytes(pieces) : NO_BYTES };
}

/** The whole bundle in one piece. Its payload has to be in memory. */
export function encodeToBytes(bundle: Bundle): Uint8Array {
  const { head, payload, tail } = encodeBundle(bundle);
  if (payload) throw new BundleEncodeError('the payload of this bundle is not in memory');
  return tail.length === 0 ? head : Buffer.concat([head, tail]);
}

export function encodedLength(bundle: Bundle): number {
  const received = DecodedBundle.bytesOf(bundle);
  if (received) return bytesLength(received);
  const { opening, primary, blocks, closing } = encodeParts(bundle);
  return blocks.reduce(
    (sum, { header, data, trailer }) => sum + header.length + data.length + trailer.length,
    opening.length + primary.length + closing.length,
  );
}
