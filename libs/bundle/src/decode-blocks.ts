import { blockOf } from './decode.js';
import type { Eid } from './eid.js';
import { CborReader } from './encoding/cbor-reader.js';
import { BundleFormatError } from './errors.js';
import { FORMATS } from './formats/table.js';
import { MAX_DECODED_BLOCKS, MAX_EID_REFERENCES } from './limits.js';
import type { Block, Bundle } from './model.js';

export interface DecodeBlockOptions {
  /** bp6: the block's EID references, in place of what its offsets mean in this dictionary. */
  readonly eidReferences?: readonly Eid[] | undefined;
}

/** Reads blocks that lie one after another outside a bundle, as a security block holds them. */
export function decodeBlocks(
  { format, primary }: Pick<Bundle, 'format' | 'primary'>,
  bytes: Uint8Array,
  { eidReferences }: DecodeBlockOptions = {},
): Block[] {
  const { codec } = FORMATS[format];
  const reader = new CborReader(bytes, 'encapsulated block');
  const blocks: Block[] = [];
  let references = 0;
  do {
    const start = reader.position;
    const header = codec.readHeader(reader, primary, eidReferences);
    references += header.eidReferences?.length ?? 0;
    if (blocks.length === MAX_DECODED_BLOCKS || references > MAX_EID_REFERENCES) {
      reader.fail('type', 'there are more blocks or EID references than a bundle may have', start);
    }
    const dataAt = reader.position;
    const data = reader.take(header.length, 'data');
    codec.readTrailer?.(reader, start, header.crcType, data);
    blocks.push(blockOf(reader, start, dataAt, header, data, eidReferences ? undefined : primary));
  } while (reader.remaining > 0);
  return blocks;
}

/** Reads exactly one block, in the format and against the dictionary of `bundle`. */
export function decodeBlock(
  bundle: Pick<Bundle, 'format' | 'primary'>,
  bytes: Uint8Array,
  options?: DecodeBlockOptions,
): Block {
  const [block, ...others] = decodeBlocks(bundle, bytes, options);
  if (others.length === 0) return block!;
  const length = block!.wire!.header.length + block!.data.length + block!.wire!.trailer.length;
  throw new BundleFormatError(length, 'encapsulated block', 'another block follows it');
}
