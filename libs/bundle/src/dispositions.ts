import { hasBlockFlag, withBlocks } from './blocks.js';
import { unlessMalformed } from './errors.js';
import { decodeExtension, isExtensionKind } from './extensions.js';
import { BLOCK_FLAG } from './formats/codec.js';
import { blockKind, FORMATS } from './formats/table.js';
import type { Block, Bundle } from './model.js';
import { isEncrypted, isSecurityTarget } from './security-targets.js';
import { withFlag } from './uint.js';

/** A block that this node cannot act on, and what its flags ask for in that case. */
export interface UnprocessableBlock {
  readonly block: Block;
  /** `unsupported`: we do not know its type. `unintelligible`: we do, but it does not decode. */
  readonly cause: 'unsupported' | 'unintelligible';
  readonly report: boolean;
  readonly deleteBundle: boolean;
  /** Never so for the target of a BIB, which would then fail further on. */
  readonly discard: boolean;
}

function causeOf(bundle: Bundle, block: Block): UnprocessableBlock['cause'] | undefined {
  const { format } = bundle;
  const kind = blockKind(format, block.type);
  if (kind === 'payload' || isEncrypted(bundle, block)) return undefined;
  if (kind === 'unknown' || kind === 'metadata') return 'unsupported';
  if (!isExtensionKind(format, kind)) return undefined;
  const value = unlessMalformed(() => decodeExtension(format, kind, block));
  return value === undefined ? 'unintelligible' : undefined;
}

/** RFC 5050 §5.6 step 3 and RFC 9171 §5.6 step 4. An encrypted block is for its acceptor to judge. */
export function unprocessableBlocks(bundle: Bundle): UnprocessableBlock[] {
  const { format } = bundle;
  const found: UnprocessableBlock[] = [];
  for (const block of bundle.blocks) {
    const cause = causeOf(bundle, block);
    if (!cause) continue;
    found.push({
      block,
      cause,
      report: hasBlockFlag(format, block, 'report'),
      deleteBundle: hasBlockFlag(format, block, 'deleteBundle'),
      discard: hasBlockFlag(format, block, 'discard') && !isSecurityTarget(bundle, block),
    });
  }
  return found;
}

/**
 * Removes the unprocessable blocks that ask for it, and marks the others as forwarded without being
 * processed where the format has that flag. Returns the same object if nothing changes.
 */
export function applyBlockDispositions(bundle: Bundle): Bundle {
  const unprocessable = unprocessableBlocks(bundle);
  if (unprocessable.length === 0) return bundle;
  const mark = FORMATS[bundle.format].blockFlags & BLOCK_FLAG.forwardedUnprocessed;
  const discards = new Map(unprocessable.map(({ block, discard }) => [block, discard]));
  const blocks = bundle.blocks
    .filter((block) => !discards.get(block))
    .map((block) => {
      const flags = discards.has(block) ? withFlag(block.flags, mark, true) : block.flags;
      return flags === block.flags ? block : { ...block, flags };
    });
  const isUnchanged = bundle.blocks.every((block, index) => block === blocks[index]);
  return isUnchanged ? bundle : withBlocks(bundle, blocks);
}
