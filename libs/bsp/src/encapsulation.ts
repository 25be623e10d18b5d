import {
  BLOCK_FLAG,
  decodeBlocks,
  encodeBlock,
  freeBlockNumber,
  replaceBlock,
  unlessMalformed,
  withData,
  withFlag,
  type Block,
  type Bundle,
} from '@caravan/bundle';
import type { BlockHeader } from './layout.js';
import { NOT_EXTENSIONS, type SecurityBlock } from './security-block.js';

/** §2.4: a replacing block keeps the EID list, and where there is one the number, of the original. */
export function replacingHeader(original: Block, type: number, flags: number): BlockHeader {
  return { type, flags, number: original.number, eidReferences: original.eidReferences };
}

/** The entire block, header included, as the plaintext of the block that replaces it. */
export function encapsulate(bundle: Bundle, block: Block): Uint8Array {
  const flags = withFlag(block.flags, BLOCK_FLAG.lastBlock, false);
  return encodeBlock(bundle, { ...withData(block, block.data), flags });
}

/**
 * §2.4: the EID references in the plaintext are stale, so those of the carrier take their place.
 * A carrier holds one block, but in draft 01 (§2.4) it may hold several.
 */
export function decapsulate(
  bundle: Bundle,
  carrier: SecurityBlock,
  plaintext: Uint8Array,
): Block[] | undefined {
  const eidReferences = carrier.asb?.inheritedEids ?? [];
  const blocks = unlessMalformed(() => decodeBlocks(bundle, plaintext, { eidReferences }));
  if (blocks === undefined || (blocks.length > 1 && bundle.format !== 'bp4')) return undefined;
  return blocks.map((block) => withData(block, block.data));
}

/** A number may be handed out again while its block is hidden. PIBs cover those of security blocks. */
export function withDistinctNumbers(bundle: Bundle): Bundle {
  const taken = new Set<Block['number']>();
  let distinct = bundle;
  const isCovered = (block: Block): number => Number(NOT_EXTENSIONS.includes(block.type));
  for (const block of bundle.blocks.toSorted((a, b) => isCovered(b) - isCovered(a))) {
    if (block.number !== undefined && taken.has(block.number)) {
      const number = freeBlockNumber(distinct);
      distinct = replaceBlock(distinct, block, { ...withData(block, block.data), number });
    }
    taken.add(block.number);
  }
  return distinct;
}
