import { BLOCK_FLAG, decodeBlock, encodeBlock, unlessMalformed, withData, withFlag, type Block, type Bundle } from '@caravan/bundle';
import type { BlockHeader } from './layout.js';
import type { SecurityBlock } from './security-block.js';

/** §2.4: a replacing block keeps the EID list, and where there is one the number, of the original. */
export function replacingHeader(original: Block, type: number, flags: number): BlockHeader {
  return { type, flags, number: original.number, eidReferences: original.eidReferences };
}

/** The entire block, header included, as the plaintext of the block that replaces it. */
export function encapsulate(bundle: Bundle, block: Block): Uint8Array {
  const flags = withFlag(block.flags, BLOCK_FLAG.lastBlock, false);
  return encodeBlock(bundle, { ...withData(block, block.data), flags });
}

/** §2.4: the EID references in the plaintext are stale, so those of the carrier take their place. */
export function decapsulate(bundle: Bundle, carrier: SecurityBlock, plaintext: Uint8Array): Block | undefined {
  const eidReferences = carrier.asb?.inheritedEids ?? [];
  const block = unlessMalformed(() => decodeBlock(bundle, plaintext, { eidReferences }));
  if (block === undefined) return undefined;
  // Reassembly may have had to renumber the carrier, and then the old number is taken.
  const isTaken = bundle.blocks.some((other) => other !== carrier.block && other.number === block.number);
  return { ...withData(block, block.data), number: isTaken ? carrier.block.number : block.number };
}
