import { isExternal } from './data.js';
import { BundleEncodeError } from './errors.js';
import { BLOCK_FLAG, PAYLOAD_TYPE } from './formats/codec.js';
import { type BlockKind, blockKind, blockType, FORMATS } from './formats/table.js';
import type { Block, Bundle, Data, FormatName, Primary } from './model.js';
import { securityTargets } from './security-targets.js';
import { hasFlag } from './uint.js';

/** 0 and 1 are the primary block and the payload in bp7. */
const FIRST_EXTENSION_NUMBER = 2;

export function payloadBlock(bundle: Bundle): Block {
  for (const block of bundle.blocks) if (block.type === PAYLOAD_TYPE) return block;
  throw new BundleEncodeError('the bundle has no payload block');
}

export function payloadOf(bundle: Bundle): Data {
  return payloadBlock(bundle).data;
}

export function blocksOfKind(bundle: Bundle, kind: BlockKind): Block[] {
  return bundle.blocks.filter((block) => blockKind(bundle.format, block.type) === kind);
}

/** Whether the block has the flag, in a format that gives that bit this meaning. */
export function hasBlockFlag(
  format: FormatName,
  block: Block,
  flag: keyof typeof BLOCK_FLAG,
): boolean {
  return hasFlag(block.flags, BLOCK_FLAG[flag] & FORMATS[format].blockFlags);
}

/** The block with other data. Its CRC is computed anew, or left out if the data is external. */
export function withData(block: Block, data: Data): Block {
  const { type, number, flags, eidReferences } = block;
  const crcType = isExternal(data) ? 'none' : block.crcType;
  return { type, number, flags, eidReferences, crcType, data, wire: undefined };
}

/** In bp6, the endpoints that the blocks cite join the dictionary, and keep their offsets for good. */
export function withBlocks(bundle: Bundle, blocks: readonly Block[]): Bundle {
  const { format, primary } = bundle;
  return {
    format,
    primary: FORMATS[format].codec.accommodate?.(primary, blocks) ?? primary,
    blocks,
  };
}

export function replaceBlock(bundle: Bundle, old: Block, replacement: Block): Bundle {
  return withBlocks(
    bundle,
    bundle.blocks.map((block) => (block === old ? replacement : block)),
  );
}

export function withPayload(bundle: Bundle, data: Data): Bundle {
  const block = payloadBlock(bundle);
  return replaceBlock(bundle, block, withData(block, data));
}

/** The bundle with fields of its primary block changed. */
export function withPrimary(bundle: Bundle, changes: Partial<Primary>): Bundle {
  const primary = { ...bundle.primary, ...changes, wire: undefined };
  return withBlocks({ format: bundle.format, primary, blocks: bundle.blocks }, bundle.blocks);
}

/** The lowest number that no block has and no BIB or BCB names. ION keeps only a number's low byte. */
export function freeBlockNumber(bundle: Bundle): number {
  const { encrypted, signed } = securityTargets(bundle);
  const used = bundle.blocks.map((block) => block.number);
  let number = FIRST_EXTENSION_NUMBER;
  while (used.includes(number) || encrypted.has(number) || signed.has(number)) number++;
  return number;
}

/** A block that is not yet in the bundle, with a free number if the format numbers its blocks. */
export function newBlock(bundle: Bundle, kind: BlockKind, flags: number, data: Uint8Array): Block {
  const { format } = bundle;
  const type = blockType(format, kind);
  if (type === undefined) throw new BundleEncodeError(`${format} has no ${kind} block`);
  const number = FORMATS[format].payloadNumber === undefined ? undefined : freeBlockNumber(bundle);
  return { type, number, flags, eidReferences: undefined, crcType: 'none', data, wire: undefined };
}
