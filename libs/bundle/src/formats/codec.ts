import type { Eid } from '../eid.js';
import type { CborReader } from '../encoding/cbor-reader.js';
import type { Block, CrcType, Data, Primary, Uint } from '../model.js';

/** The fields of a block that come before its data. */
export interface BlockHeader {
  readonly type: number;
  readonly number: Uint | undefined;
  readonly flags: Uint;
  readonly eidReferences: readonly Eid[] | undefined;
  readonly crcType: CrcType;
  readonly length: number;
}

/** How one format lays a bundle out. The decoder and the encoder are the same for all. */
export interface Codec {
  /** The bytes before the primary block and after the last block. */
  readonly opening: Uint8Array;
  readonly closing: Uint8Array;
  readPrimary(reader: CborReader): Primary;
  /** @param known EID references to use in place of those that the header cites. */
  readHeader(reader: CborReader, primary: Primary, known?: readonly Eid[]): BlockHeader;
  /** Reads what follows the data of the block that began at `start`, and checks its CRC. */
  readTrailer?(reader: CborReader, start: number, crcType: CrcType, data: Data): void;
  /** Whether a block follows `previous`, which is undefined after the primary block. */
  hasBlock(reader: CborReader, previous: Block | undefined): boolean;
  /** The primary block, with whatever it has to hold for these blocks to be written. */
  accommodate?(primary: Primary, blocks: readonly Block[]): Primary;
  writePrimary(primary: Primary): Uint8Array;
  writeHeader(block: Block, flags: Uint, primary: Primary): Uint8Array;
  writeTrailer?(block: Block, header: Uint8Array): Uint8Array;
}

/** Every format has the payload as type 1. */
export const PAYLOAD_TYPE = 1;

/** Block processing flags, which have the same place in every format that has them. */
export const BLOCK_FLAG = {
  replicate: 0x01,
  report: 0x02,
  deleteBundle: 0x04,
  lastBlock: 0x08,
  discard: 0x10,
  forwardedUnprocessed: 0x20,
  eidReferences: 0x40,
} as const;
