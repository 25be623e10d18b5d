import type { ByteReader } from '../encoding/byte-reader.js';
import { BundleEncodeError } from '../errors.js';
import type { Block } from '../model.js';
import { hasFlag } from '../uint.js';
import { BLOCK_FLAG } from './codec.js';

/** The formats before RFC 9171 have no end marker: a flag in the last block ends the bundle. */
export function hasBlockByFlag(reader: ByteReader, previous: Block | undefined): boolean {
  if (previous && hasFlag(previous.flags, BLOCK_FLAG.lastBlock)) return false;
  if (previous && reader.remaining === 0) {
    reader.fail('flags', 'the data ends, but no block is marked as the last', undefined, true);
  }
  return true;
}

/** Those formats also give a block's type one byte. */
export function typeByte({ type }: Block): number {
  if (type > 0xff) throw new BundleEncodeError(`block type ${type} does not fit in a byte`);
  return type;
}
